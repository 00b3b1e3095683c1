// Where a load balancer that has to be told, such as Pgpool, should send clients.
#pragma once

#include "core/model/snapshot.h"

namespace efm::core {

// One agent's part. Each agent speaks for its own node and the coordinator for the silent ones, so that no two of them
// undo each other's work.
struct Routing {
  NodeName primary;
  NodeName attach;  // This node, if it serves.
  NodeSet detach;

  bool operator==(const Routing&) const = default;
};

struct RoutingRules {
  bool detaches_silent_primary = false;    // detach.on.agent.failure
  bool detaches_isolated_primary = false;  // Nothing else keeps it from taking writes.
};

// Otherwise a primary is detached only once it has a successor. Pgpool without a primary searches for one, by default
// for five minutes, and meanwhile lets nobody attach the one that has come back.
Routing plan_routing(const Snapshot& snapshot, RoutingRules rules);

}  // namespace efm::core
