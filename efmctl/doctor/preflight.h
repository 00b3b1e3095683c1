// efmctl preflight: what doctor cannot ask an agent that has yet to start. It changes nothing, so EFM can go on
// running.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

// If root runs it, the process becomes the agent's user for good.
Exit preflight(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
