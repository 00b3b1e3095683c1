#pragma once

#include "efmctl/local_agent.h"
#include "efmctl/setup/node.h"

namespace efm::ctl::setup {

// Has the agent, which is a member, clone the primary unless the node has the data. Returns once the server streams.
void become_standby(const Node& node, const LocalAgent& agent, const Console& console);

}  // namespace efm::ctl::setup
