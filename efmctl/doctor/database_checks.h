// The commit guard and the slots, which are asked about with the agent's own login.
#pragma once

#include "config/settings.h"
#include "efmctl/doctor/findings.h"

namespace efm::ctl {

struct Topology {
  NodeSet databases;
  NodeName primary;  // Empty if it is not known.
};

// Returns the nodes whose commit guard is armed.
NodeSet examine_databases(const config::Settings& settings, const Topology& topology, Findings& findings);

}  // namespace efm::ctl
