#pragma once

#include "efmctl/setup/node.h"

namespace efm::ctl::setup {

// Starts an agent that outlives efmctl, with the user and the capabilities that its unit would give it. Returns once
// its control socket is open, and throws with its last words if it ends before.
void start_detached_agent(const Node& node);

}  // namespace efm::ctl::setup
