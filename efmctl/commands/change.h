// The commands that ask the agents to change something.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit promote(const Arguments& arguments, const Console& console);
Exit resume(const Arguments& arguments, const Console& console);

Exit allow_node(const Arguments& arguments, const Console& console);
Exit disallow_node(const Arguments& arguments, const Console& console);
Exit set_priority(const Arguments& arguments, const Console& console);
Exit pause_cluster(const Arguments& arguments, const Console& console);
Exit unpause_cluster(const Arguments& arguments, const Console& console);
Exit reload(const Arguments& arguments, const Console& console);
Exit reset_members(const Arguments& arguments, const Console& console);
Exit stop_cluster(const Arguments& arguments, const Console& console);
Exit test_notification(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
