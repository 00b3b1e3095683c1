// Why an agent does not bring its database back, in words for the DBA that end with the way out.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"
#include "core/primary/local/local_state.h"

namespace efm::core {

// What keeps the owner from starting its server writable, though it has the role and the lease.
std::optional<Obstacle> start_obstacle(const View& view, const LocalState& local);

// Whether the obstacle goes by itself within node.timeout, or as soon as the WAL has been read.
bool is_passing(const Obstacle& obstacle);

// Whether the owner's server is down or read-only, and is the agent's to start.
bool is_start_due(const LocalState& local);

// Whether a node that is not the owner holds commits that only the DBA may give up.
bool holds_other_history(const View& view, const LocalState& local);

// Whether a node that is not the owner rejoins without being asked.
bool rejoins_by_itself(const View& view, const LocalState& local);

// Empty if nothing holds a node back that is not the owner.
std::string standby_hindrance(const View& view, const LocalState& local);

}  // namespace efm::core
