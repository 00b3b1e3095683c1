// With two voters, a change of primary cannot go on or be cancelled once the other one has died. But no promotion can
// be committed without the old primary's vote either. So it seals its replica, makes sure that its log holds none, and
// starts a new generation of the record, with the same voters, in which the operation is cancelled.
#pragma once

#include "core/cluster/view.h"

namespace efm::core {

// Whether this node is the old primary in such an operation, and nobody can have been promoted.
bool is_stranded(const View& view);

}  // namespace efm::core
