// A simulated cluster whose agents run groups.
#pragma once

#include <string>

#include "sim/cluster.h"

namespace efm::sim {

// The text between <rm> and </rm>. Each element of the type `Noted` wants notices. Every action may take a second,
// and every resource is monitored each second. The parameter `tuning` can be reloaded.
core::command::Apply apply_of(const std::string& rm);

// Has every agent run groups.
Layout with_groups(Layout layout);

// What keeps the groups from each running exactly once, where the record says. Empty if nothing.
std::string group_defect(Cluster& cluster);

}  // namespace efm::sim
