// The readiness checks that need no look at the world, only at what the agents report of their servers.
#pragma once

#include <vector>

#include "core/cluster/view.h"

namespace efm::core {

// What would go wrong if this node, a standby, were promoted beside the other servers as they are set up.
std::vector<Concern> compare_with_others(const View& view, const Limits& own, const Limits& primarys);

// What would keep the present primary from following `candidate`.
std::vector<Concern> compare_for_return(const View& view, const NodeName& candidate);

}  // namespace efm::core
