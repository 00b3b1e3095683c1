// PostgreSQL settings that differ between nodes, so that a failover would change how the database behaves.
#pragma once

#include <map>
#include <string>

#include "core/base/types.h"
#include "efmctl/doctor/findings.h"

namespace efm::ctl {

// By node, and then by name.
using ShownSettings = std::map<NodeName, std::map<std::string, std::string>>;

void compare_settings(const ShownSettings& settings, Findings& findings);

}  // namespace efm::ctl
