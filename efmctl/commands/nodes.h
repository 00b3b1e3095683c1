// Nodes as the DBA names them, and the commands that empty one.
#pragma once

#include <string>

#include "efmctl/local_agent.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {

// A refusal goes to standard error.
Exit show_reply(const core::Reply& reply, const Console& console);

// The address of the member with this node.name, or else `name` itself as an address. Throws if it is neither, or if
// several members have that name.
NodeName address_of(const LocalAgent& agent, const std::string& name);

Exit drain(const Arguments& arguments, const Console& console);
Exit undrain(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
