// Ends every fault and demands that the cluster become whole again.
#pragma once

#include "sim/cluster.h"

namespace efm::sim {

// Starts the standbys that are down, and resumes or clones those that are idle.
void tend_standbys(Cluster& cluster);

// The DBA does only what the agents leave to a DBA: unpauses, allows nodes again, chooses between two histories, tends
// the standbys, and starts the primary if it is among `taken_down`. Throws a Violation if that is not enough.
void repair(Cluster& cluster, const NodeSet& taken_down);

}  // namespace efm::sim
