// efmctl stop-cluster. With the databases, the primary stops first, so that its standbys get all of its WAL.
#pragma once

#include "core/primary/planned/stages.h"

namespace efm::core {

Reply stop_agents(const View& view, Draft& draft);

Reply begin_cluster_stop(const View& view, Draft& draft, RequestId id);

void advance_cluster_stop(const View& view, Draft& draft, Patience& patience);

}  // namespace efm::core
