// What a failover would lose, and what can be saved of it.
#pragma once

#include <optional>

#include "core/gossip.h"
#include "core/succession.h"
#include "core/view.h"

namespace efm::core {

// For Report::primary_position. `owner` is what gossip remembers of the owner's agent, or null.
Lsn remembered_primary_position(const View& view, const Peer* owner);

// Whether even the furthest of `positions` lacks more than maximum.lag of what the primary was last known to have.
std::optional<Obstacle> lag_obstacle(const View& view, const Positions& positions);

// Whether the candidate is to fetch the WAL that the old primary never sent.
bool can_rescue_wal(const View& view);

}  // namespace efm::core
