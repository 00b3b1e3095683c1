#pragma once

#include "efmctl/local_agent.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {

// Shows the status until efmctl is interrupted or its output is closed. It outlasts a restart of the agent.
Exit watch_status(const LocalAgent& agent, const Console& console);

}  // namespace efm::ctl
