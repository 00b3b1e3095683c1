// The DBA's commands that change the record. Each can be repeated: a coordinator may die before it has answered.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

Reply obey(const View& view, Draft& draft, RequestId id, const ClusterCommand& command);

// Whether the owner's database was last seen in the recovery of a restore, which a pause must outlast.
bool is_owner_being_restored(const View& view);

}  // namespace efm::core
