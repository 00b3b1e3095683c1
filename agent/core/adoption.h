// Which database the DBA may have made the primary by hand, while the agents were not failing over.
#pragma once

#include "core/view.h"

namespace efm::core {

// The members, other than the owner, whose database runs outside recovery, whether or not it answers its agent.
NodeSet writers_by_hand(const View& view);

// Under Protection::resuming, the members that may be writing in place of an owner that has stepped down. Their agents
// let them, so nobody else may be promoted. Empty if several are known to write: those are not adopted, but stopped.
NodeSet possible_successors(const View& view);

}  // namespace efm::core
