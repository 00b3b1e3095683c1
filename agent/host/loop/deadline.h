// The bound on every wait: an instant, and a token through which another thread can end the wait sooner.
#pragma once

#include <poll.h>

#include <functional>
#include <span>
#include <stop_token>

#include "core/base/types.h"

namespace efm::host {

class Deadline {
 public:
  explicit Deadline(Duration limit, std::stop_token stop = {});
  explicit Deadline(Instant end, std::stop_token stop = {});

  // The time is up, or a stop was requested.
  bool expired() const;
  bool stop_requested() const { return stop_.stop_requested(); }
  // Zero once expired.
  Duration remaining() const;
  Instant end() const { return end_; }
  const std::stop_token& stop_token() const { return stop_; }

  // The earlier of this deadline and `limit` from now.
  Deadline within(Duration limit) const;

  // Each wait returns false if the deadline expires first. A descriptor in error counts as ready.
  bool sleep(Duration duration) const;
  bool wait_readable(int fd) const;
  bool wait_writable(int fd) const;
  // Looks once even when expired. Negative descriptors are ignored, as in poll(2).
  bool poll(std::span<pollfd> watched) const;

 private:
  Instant end_;
  std::stop_token stop_;
};

// Asks `condition` every `step`, at least once. False if the deadline expires before it holds.
bool wait_until(const Deadline& deadline, Duration step, const std::function<bool()>& condition);

}  // namespace efm::host
