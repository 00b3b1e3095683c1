#include "core/primary/local/storage.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace efm::core {

std::string StorageWatch::judge(const StorageReading& reading, Lsn flushed, Duration timeout, Instant now) {
  // A long gap between two observations means that the agent stood still, and its probe with it.
  in_doubt_for_ += std::min(now - std::exchange(judged_at_, now).value_or(now), timeout / 3);

  const bool has_succeeded = std::exchange(successes_, reading.successes) != reading.successes;
  // A disk that starves the probe while the server goes on flushing WAL is busy, not hung.
  const bool is_busy = std::exchange(flushed_, flushed) != flushed && reading.error.empty();
  if (has_succeeded || is_busy) {
    in_doubt_for_ = {};
  }
  if (timeout == Duration{} || in_doubt_for_ < timeout) {
    return {};
  }
  return reading.error.empty() ? fmt::format("its disk has not finished a write in {}", to_string(timeout))
                               : reading.error;
}

}  // namespace efm::core
