#include "host/loop/deadline.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/loop/clock.h"

namespace efm::host {
namespace {

// The clock of poll(2) stands still during a suspend, so ours is read at least this often.
constexpr Duration max_poll_time{1000};

Instant from_now(Duration limit) {
  const Instant start = now();
  return limit < Instant::max() - start ? start + limit : Instant::max();
}

}  // namespace

Deadline::Deadline(Duration limit, std::stop_token stop) : Deadline(from_now(limit), std::move(stop)) {}

Deadline::Deadline(Instant end, std::stop_token stop) : end_(end), stop_(std::move(stop)) {}

bool Deadline::expired() const {
  return remaining() == Duration::zero();
}

Duration Deadline::remaining() const {
  const Instant time = now();
  return stop_requested() || time >= end_ ? Duration::zero() : end_ - time;
}

Deadline Deadline::within(Duration limit) const {
  return Deadline(std::min(end_, from_now(limit)), stop_);
}

bool Deadline::sleep(Duration duration) const {
  const Deadline pause = within(duration);
  pause.poll({});
  return pause.end_ < end_ && !stop_requested();
}

bool Deadline::wait_readable(int fd) const {
  pollfd watched{.fd = fd, .events = POLLIN};
  return poll({&watched, 1});
}

bool Deadline::wait_writable(int fd) const {
  pollfd watched{.fd = fd, .events = POLLOUT};
  return poll({&watched, 1});
}

bool Deadline::poll(std::span<pollfd> watched) const {
  std::vector<pollfd> all(watched.begin(), watched.end());
  std::optional<Wakeup> stopped;
  if (stop_.stop_possible()) {
    all.push_back({.fd = stopped.emplace().fd(), .events = POLLIN});
  }
  const std::stop_callback on_stop(stop_, [&stopped] {
    if (stopped) {
      stopped->notify();
    }
  });

  while (true) {
    const Duration timeout = std::min(remaining(), max_poll_time);
    if (::poll(all.data(), all.size(), static_cast<int>(timeout.count())) < 0) {
      if (errno == EINTR) {
        continue;
      }
      throw_errno("cannot wait for input");
    }
    std::copy_n(all.begin(), watched.size(), watched.begin());
    if (std::any_of(watched.begin(), watched.end(), [](const pollfd& one) { return one.revents != 0; })) {
      return true;
    }
    if (timeout == Duration::zero()) {
      return false;
    }
  }
}

bool wait_until(const Deadline& deadline, Duration step, const std::function<bool()>& condition) {
  while (!condition()) {
    if (!deadline.sleep(step)) {
      return !deadline.stop_requested() && condition();
    }
  }
  return true;
}

}  // namespace efm::host
