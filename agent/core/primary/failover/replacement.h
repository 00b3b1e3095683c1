// Another database cluster in the primary's place, which is what pg_upgrade leaves.
//
// The standbys hold the data from before, so none is promoted until the DBA has adopted the new data, has gone back to
// the old, or gives the new up.
#pragma once

#include <optional>

#include "core/cluster/view.h"

namespace efm::core {

// The system identifier of that cluster, as it is seen now or was seen earlier; 0 if there is none.
std::uint64_t other_system_id(const View& view);

// Whether its server is up. No agent would stop it.
bool is_replacement_running(const View& view);

std::optional<Obstacle> replacement_obstacle(const View& view);

}  // namespace efm::core
