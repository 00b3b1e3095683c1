// Chooses the host name under which a standby reaches a node.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// `conninfo` pointed at `node`. Certificates and password files may know a node by a name where the cluster knows its
// address. Then `host` is a name that lets the standby in, and `hostaddr` is the node.
Conninfo pointed_at(const Context& context, const Conninfo& conninfo, const NodeName& node);

}  // namespace efm::postgres
