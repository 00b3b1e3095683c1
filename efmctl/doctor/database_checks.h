// What the servers tell when they are asked with the agent's own login.
#pragma once

#include "config/settings.h"
#include "efmctl/doctor/findings.h"

namespace efm::ctl {

struct Topology {
  NodeSet nodes;
  NodeSet databases;  // Those of `nodes` that have one.
};

void examine_databases(const config::Settings& settings, const Topology& topology, Findings& findings);

}  // namespace efm::ctl
