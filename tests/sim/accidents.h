// Single accidents to a whole cluster, with their details drawn from the seed. Unlike a rage of faults, each has an
// outcome that can be demanded: that the agents do no harm, and that they bring the primary back where they can.
#pragma once

#include "sim/cluster.h"

namespace efm::sim {

// Each throws a Violation if the outcome is wrong, and may leave the cluster for repair().
namespace accident {

// The network, or the primary's agent, stands still for less time than a suspension may last.
void blip(Cluster& cluster);
// Every node is shut down cleanly, and most of them boot.
void power_down(Cluster& cluster);
// The primary's disk goes back in time while its host is down.
void restore(Cluster& cluster);
// The same during a pause, after which the DBA starts it, and it may write past its standbys.
void restore_and_start(Cluster& cluster);
// The primary crashes with commits that no standby has, and their rescue may fail.
void crash_ahead_of_standbys(Cluster& cluster);
// The DBA promotes a standby in place of the primary, during a pause or not, and its replay may be slow.
void promote_by_hand(Cluster& cluster);
// A standby hangs for a while, and later has to take over.
void stall_standby(Cluster& cluster);
// The record's disks are slow, and the primary's node dies.
void slow_disks(Cluster& cluster);
// The candidate's node dies during a switchover.
void lose_candidate(Cluster& cluster);

}  // namespace accident

void suffer_accident(Cluster& cluster);

}  // namespace efm::sim
