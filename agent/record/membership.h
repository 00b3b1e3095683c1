// Picks a leader's next step from the membership it has to the one that is wanted.
#pragma once

#include <optional>
#include <set>

#include "record/state.h"

namespace efm::record {

// `current` with one member added as a non-voter, promoted, demoted or removed; nothing if no such step is possible
// now. `in_step` are the members, the leader too, that answer and hold all that is committed. No step leaves them short
// of a majority, and none takes the leader's vote. Both memberships are sorted.
std::optional<Members> next_membership(const Members& current, const Members& wanted, NodeId leader,
                                       const std::set<NodeId>& in_step);

}  // namespace efm::record
