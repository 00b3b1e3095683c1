// Whether the database's disk has failed, from the probes that write to it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "core/base/types.h"

namespace efm::core {

struct StorageReading {
  std::uint64_t successes = 0;  // Of all probes so far.
  std::string error;            // Of the last one that ended.
};

class StorageWatch {
 public:
  // Called at each observation. Returns the fault, which is empty unless no probe has succeeded for `timeout`.
  std::string judge(const StorageReading& reading, Lsn flushed, Duration timeout, Instant now);

 private:
  std::uint64_t successes_ = 0;
  Lsn flushed_{};
  std::optional<Instant> judged_at_;
  Duration in_doubt_for_{};
};

}  // namespace efm::core
