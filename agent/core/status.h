// The cluster in words, for the status commands.
#pragma once

#include <string>
#include <vector>

#include "core/cluster/gossip.h"
#include "core/cluster/view.h"
#include "core/model/snapshot.h"

namespace efm::core {

// A sentence for each setting that must match on every node and does not.
std::vector<std::string> setting_differences(const View& view);

// `report` without what the status must not show.
Report without_secrets(Report report);

// Fills in all that `snapshot` says of the other members and of the cluster.
void describe_cluster(const View& view, const Gossip& gossip, Snapshot& snapshot);

}  // namespace efm::core
