#pragma once

#include <cstddef>
#include <map>
#include <string>

#include "core/base/types.h"

namespace efm::mesh {

// Keeps a peer that retries, or a flood, from filling the log.
class RefusalLimiter {
 public:
  static constexpr Duration period = std::chrono::minutes(1);
  static constexpr std::size_t max_reports_per_period = 32;

  bool should_report(const std::string& refusal, Instant now) {
    std::erase_if(reported_, [now](const auto& entry) { return now - entry.second >= period; });
    return reported_.size() < max_reports_per_period && reported_.emplace(refusal, now).second;
  }

 private:
  std::map<std::string, Instant> reported_;
};

}  // namespace efm::mesh
