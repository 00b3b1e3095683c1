// Which agents count as one quorum.
#pragma once

#include "core/cluster/view.h"

namespace efm::core {

// Whether two agents belong to the same quorum, so that a promise between them means something.
bool may_trade_promises(const ResetReport& own, const ResetReport& other);

// The heard members, less those that are about to go on without this one. A host that a tie has reset must not regain
// its right to promise through the very half that has reset it.
NodeSet welcoming_members(const View& view);

// Whether this node is half of the voters and cannot be reset, so that no election can pass it over.
bool is_indispensable(const View& view);

// After a planned power-down, the nodes that boot may be most of the cluster and yet no majority of its voters, since
// agents give their votes up as they stop. The next two rules let them start the primary that they had.

// Whether most of the members are heard, and none of them knows of a right that this node's record lacks.
bool is_confirmed_by_most_nodes(const View& view);

// Whether the other voters, all stopped on purpose, cannot have changed the record without those that are heard.
bool cannot_have_missed_changes(const View& view);

}  // namespace efm::core
