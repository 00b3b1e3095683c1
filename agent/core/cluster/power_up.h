// After a planned power-down. Agents give their votes up as they stop, so the nodes that boot may be most of the
// cluster and yet no majority of its voters. These rules let them start the primary that they had.
#pragma once

#include "core/cluster/view.h"

namespace efm::core {

// Whether most of the members are heard, and none of them knows of a right that this node's record lacks.
bool is_confirmed_by_most_nodes(const View& view);

// Whether the other voters, all stopped on purpose, cannot have changed the record without those that are heard.
bool cannot_have_missed_changes(const View& view);

}  // namespace efm::core
