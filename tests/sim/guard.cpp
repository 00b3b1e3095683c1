#include "sim/guard.h"

#include <algorithm>

namespace efm::sim {

using core::GuardMode;

void Guard::restart() {
  ++start_;
  is_confirmed_ = false;
  local_grant_ = {};
  grants_.clear();
}

core::GuardState Guard::receive(const core::GuardRenewal& renewal, bool in_recovery) {
  const bool is_current =
      std::pair{renewal.terms.generation, renewal.terms.version} >= std::pair{terms_.generation, terms_.version};
  if (is_current) {
    adopt(renewal.terms, in_recovery);
  }
  const bool counts = renewal.is_local ? is_current : std::ranges::count(terms_.voters, renewal.renewer) > 0;
  if (counts && renewal.since.start == start_) {
    Instant& grant = renewal.is_local ? local_grant_ : grants_[renewal.renewer];
    grant = std::max(grant, Instant{Duration{renewal.since.milliseconds}} + renewal.length);
  }
  return state();
}

core::GuardState Guard::state() const {
  const Instant now = clock_->read(world_->now());
  return {.clock = {start_, static_cast<std::uint64_t>(now.time_since_epoch().count())},
          .mode = terms_.mode,
          .version = terms_.version,
          .epoch = terms_.epoch,
          .remaining = std::clamp<Duration>(lease_end() - now, 0ms, 1h)};
}

void Guard::adopt(const core::GuardTerms& terms, bool in_recovery) {
  const bool stays_waived = terms.mode == GuardMode::waived && terms_.mode <= GuardMode::waived;
  const GuardMode mode = terms.is_owner || in_recovery || stays_waived ? terms.mode : GuardMode::deposed;
  if (mode != terms_.mode || terms.needed != terms_.needed || terms.voters != terms_.voters) {
    local_grant_ = {};
    std::erase_if(grants_, [&](const auto& grant) { return std::ranges::count(terms.voters, grant.first) == 0; });
  }
  terms_ = terms;
  terms_.mode = mode;
  is_confirmed_ = true;
}

Instant Guard::lease_end() const {
  if (terms_.mode <= GuardMode::waived) {
    return Instant::max();
  }
  if (terms_.mode == GuardMode::deposed || !is_confirmed_) {
    return {};
  }
  if (terms_.needed == 0) {
    return Instant::max();
  }
  std::vector<Instant> ends(terms_.needed);
  for (const auto& [voter, end] : grants_) {
    ends.push_back(end);
  }
  std::ranges::sort(ends, std::greater{});
  return std::max(local_grant_, ends[terms_.needed - 1]);
}

}  // namespace efm::sim
