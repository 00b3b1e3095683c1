// The commands for resets and the quorum.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit reset_node(const Arguments& arguments, const Console& console);
Exit reset_status(const Arguments& arguments, const Console& console);
Exit confirm_down(const Arguments& arguments, const Console& console);
Exit enable_node(const Arguments& arguments, const Console& console);
Exit disable_node(const Arguments& arguments, const Console& console);
Exit force_quorum(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
