// The health checks for load balancers, under Patroni's paths. These functions are pure.
#pragma once

#include <optional>

#include "core/model/snapshot.h"
#include "http/message.h"

namespace efm::http {

// The node's server is writable, and it has the right to be.
bool serves_writes(const core::Snapshot& snapshot, const NodeName& node);
// This node is the primary by the record, and its agent has yet to find out whether it serves: it has just started,
// say.
bool may_yet_serve_writes(const core::Snapshot& snapshot);
// The node's server is a working standby of this cluster, whether it streams or not.
bool serves_reads(const core::Snapshot& snapshot, const NodeName& node);

// Whether this node passes the check; none if the path names no check. Throws std::invalid_argument for a bad query.
std::optional<bool> passes_check(const core::Snapshot& snapshot, const Request& request);

}  // namespace efm::http
