// Takes a server's disk back in time, as the restore of a volume's snapshot does.
#pragma once

#include "unit/postgres/node.h"

namespace efm::postgres::testing {

// Returns when no process of the server is left.
void crash_server(Node& node);

// Copies the data directory of a running server at one instant.
void take_snapshot(const Node& node);
// The server must be down.
void restore_snapshot(const Node& node);

}  // namespace efm::postgres::testing
