// What a failover would lose, and what can be saved of it.
#pragma once

#include <optional>

#include "core/cluster/gossip.h"
#include "core/cluster/view.h"

namespace efm::core {

// For Report::primary_position. `owner` is what gossip remembers of the owner's agent, or null.
Lsn remembered_primary_position(const View& view, const Peer* owner);

// Whether even the furthest of `positions` lacks more than maximum.lag of what the primary was last known to have.
std::optional<Obstacle> lag_obstacle(const View& view, const Positions& positions);

// Whether the candidate is to fetch the WAL that the old primary never sent.
bool can_rescue_wal(const View& view);

// What to do about WAL that a living disk holds, and that no standby can stream to the candidate.
struct Rescue {
  NodeName source;            // Whose files to fetch it from; empty if there is none, or it cannot be done.
  bool is_required = false;   // Without it, the old primary is started again.
  bool is_uncertain = false;  // The old primary's agent has yet to find the end of its WAL.
};

Rescue plan_rescue(const View& view, const NodeName& candidate, const WalPosition& position);

// How much WAL is known to have existed beyond the candidate's, after a rescue that has failed or not.
std::uint64_t known_loss(const View& view, bool rescue_failed);

}  // namespace efm::core
