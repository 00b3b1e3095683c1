// In which order efmctl db-restart takes the servers, and when it must not begin.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/cluster/view.h"

namespace efm::core {

struct RestartPlan {
  std::vector<RestartTurn> turns;
  std::string objection;  // If not empty, nothing is restarted.
};

// A standby needs as much of max_connections and its kin as its primary. So the standbys come first, and the primary
// hands over; but one that lowers a limit restarts where it is, before them.
RestartPlan plan_restart(const View& view, bool only_pending, bool in_place);

// A sentence.
std::string to_string(const std::vector<RestartTurn>& turns, const NodeName& primary);

// These give whole sentences.

// Why a standby is not one that streams and counts.
std::optional<std::string> why_not_following(const View& view, const NodeName& node);

// Why that server must not be stopped.
std::optional<std::string> why_not_restartable(const View& view, const NodeName& node);

// Why a standby could not follow the primary after the primary's restart: as it runs now, or after its own.
std::optional<std::string> limit_shortfall(const View& view, const NodeName& node, bool is_restarted);

}  // namespace efm::core
