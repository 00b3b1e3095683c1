// The commands that systemd's units run.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit start_gate(const Arguments& arguments, const Console& console);
Exit hand_over(const Arguments& arguments, const Console& console);
Exit stop_at_shutdown(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
