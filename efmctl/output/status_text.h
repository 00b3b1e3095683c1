// The status as text. These functions are pure.
#pragma once

#include <string>
#include <string_view>

#include "core/model/snapshot.h"

namespace efm::ctl {

// EFM's layout, which scripts parse, and then whether a failover would succeed.
std::string cluster_status_text(std::string_view cluster, const core::Snapshot& snapshot);
std::string replication_status_text(std::string_view cluster, const core::Snapshot& snapshot);

}  // namespace efm::ctl
