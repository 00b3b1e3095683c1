// Time, as the core is told it.
#pragma once

#include <algorithm>
#include <optional>

#include "core/base/types.h"

namespace efm::core {

// The moment of one round of decisions. It notes the earliest later instant that anyone asks about, so the agent
// wakes exactly when an answer would change, and never polls.
class Now {
 public:
  Now(Instant instant, WallTime wall) : instant_{instant}, wall_{wall} {}

  Instant instant() const { return instant_; }
  WallTime wall() const { return wall_; }
  Instant after(Duration duration) const { return instant_ + duration; }

  bool has_reached(Instant deadline) const {
    if (instant_ >= deadline) {
      return true;
    }
    wake_at(deadline);
    return false;
  }

  void wake_at(Instant deadline) const { next_deadline_ = std::min(next_deadline_, deadline); }
  Instant next_deadline() const { return next_deadline_; }

 private:
  Instant instant_;
  WallTime wall_;
  mutable Instant next_deadline_ = Instant::max();
};

// For how long something has been true without a break.
class Stopwatch {
 public:
  void run_while(bool condition, Instant now) {
    if (!condition) {
      since_.reset();
    } else if (!since_) {
      since_ = now;
    }
  }

  void restart(Instant now) { since_ = now; }
  void stop() { since_.reset(); }
  bool has_run(Duration duration, const Now& now) const { return since_ && now.has_reached(*since_ + duration); }

 private:
  std::optional<Instant> since_;
};

}  // namespace efm::core
