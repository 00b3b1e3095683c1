// Why the cluster waits.
#pragma once

#include <array>
#include <string>

namespace efm::core {

struct Obstacle {
  // The same cause has the same kind, whatever the details.
  // clang-format off
  enum class Kind {
    auto_failover_off, behind, busy, commits_at_risk, database_answers,
    database_untested, disputed, examining, minimum_standbys, no_candidate,
    no_coordinator, no_majority, no_primary, no_reset_device, not_checked,
    not_ready, paused, primary_agent_absent, promoted_by_hand, too_far_behind,
    unprotected, unsettled, vip_answers, vip_pending, vip_untested,
  };
  // clang-format on
  using enum Kind;

  Kind kind{};
  std::string text;  // A whole sentence.
};

// As PrimaryRole::declined stores it, so never change one. It is a string there, which any release can read.
inline std::string to_string(Obstacle::Kind kind) {
  // clang-format off
  constexpr std::array names{
    "auto_failover_off", "behind", "busy", "commits_at_risk", "database_answers",
    "database_untested", "disputed", "examining", "minimum_standbys", "no_candidate",
    "no_coordinator", "no_majority", "no_primary", "no_reset_device", "not_checked",
    "not_ready", "paused", "primary_agent_absent", "promoted_by_hand", "too_far_behind",
    "unprotected", "unsettled", "vip_answers", "vip_pending", "vip_untested",
  };
  // clang-format on
  static_assert(names.size() == static_cast<std::size_t>(Obstacle::vip_untested) + 1);
  return names.at(static_cast<std::size_t>(kind));
}

}  // namespace efm::core
