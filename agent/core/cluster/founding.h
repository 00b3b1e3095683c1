// How agents with no stored state come to form exactly one cluster.
//
// Each supports the lowest name that it hears, and stays with that one until it withdraws in favour of a lower name.
// An agent therefore never counts towards two foundings, and two majorities would have to share one.
#pragma once

#include <optional>

#include "core/cluster/view.h"

namespace efm::core {

// Whom this agent supports, given that it has chosen `supported` (empty at first).
NodeName choose_founder(const Settings& settings, const NodeName& supported, const Voices& voices);

// The nodes file, and this node.
NodeSet listed_nodes(const Settings& settings);

struct Support {
  NodeSet supporters;  // Of the listed nodes. Empty unless this agent supports itself.
  bool has_primary = false;
};

Support count_support(const Settings& settings, const Report& own, const Voices& voices);

// The first record, if this agent is to found the cluster now. For a tie, see reset/first_tie.h.
std::optional<Record> found_cluster(const Settings& settings, NodeId id, const Report& own, const Voices& voices,
                                    bool has_won_tie = false);

}  // namespace efm::core
