// Servers that the DBA promotes by hand.
//
// Such a server is remembered until it is the primary, is a standby again, or the DBA gives it up. Until then nobody
// is promoted and the old primary is not started. It runs only while failover is suspended, and is adopted once the
// old primary has stepped down. Otherwise its agent stops it, and efmctl promote -target makes it the primary.
#pragma once

#include <optional>

#include "core/cluster/view.h"

namespace efm::core {

// The members, other than the owner, whose database runs outside recovery or is about to.
NodeSet writers_by_hand(const View& view);

// Those, and the ones that did so earlier and may hold commits of their own.
NodeSet promoted_by_hand(const View& view);

// Whether the owner's database has stepped down, and its agent knows of `successor` and so will not start it again.
bool has_made_way_for(const View& view, const NodeName& successor);

// Under Protection::resuming, the members that may be writing in place of an owner that has stepped down. Their agents
// let them, so nobody else may be promoted. Empty if several are known to write: those are not adopted, but stopped.
NodeSet possible_successors(const View& view);

// Whether a member other than `target` was promoted by hand, or may have been.
std::optional<Obstacle> adoption_obstacle(const View& view, const NodeName& target = {});

// Whether `node` holds a database that has left the primary's history by a promotion, and could take its place.
bool can_take_over_as_it_is(const View& view, const NodeName& node);

// Whether such a `node` may lack commits that the owner or any of `standbys` has.
std::optional<Obstacle> takeover_loss(const View& view, const NodeName& node, Positions standbys);

// Those of `standbys` that hold nothing which such a `node` lacks.
NodeSet standbys_within(const View& view, const NodeName& node, const Positions& standbys);

}  // namespace efm::core
