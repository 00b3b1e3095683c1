// The coordinator's answers to the DBA's commands on groups and on the nodes that run them.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

Reply carry_out(const View& view, Draft& draft, const command::ManageGroup& command);

}  // namespace efm::core
