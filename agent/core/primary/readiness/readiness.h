// What the results of the readiness checks mean for a failover and for a planned change. An agent that sends no results
// is of an earlier release, and nothing is held against it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/cluster/view.h"

namespace efm::core {

// The cause, and then the cure.
std::string to_string(const Concern& concern);

// What the agents that are heard have found, each once.
std::vector<Concern> all_concerns(const View& view);

// The standbys that come last in a choice.
NodeSet doubtful_standbys(const View& view, const Positions& positions);

// Whether `node` has been checked by itself, and by another agent if there is one that makes checks.
bool has_been_examined(const View& view, const NodeName& node);

// Why a failover would go wrong, although the agents would begin it. It never keeps one from beginning.
std::vector<Obstacle> readiness_obstacles(const View& view);

// Why `candidate` must not be given the role while the primary still runs.
std::optional<std::string> readiness_objection(const View& view, const NodeName& candidate,
                                               const command::Promote& command);

// How this node, the primary, has lost its clients; none unless a standby could take over and has not lost them.
std::optional<std::string> lost_clients(const View& view);

}  // namespace efm::core
