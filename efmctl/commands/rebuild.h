// The commands that replace the data of standbys.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit create_standby(const Arguments& arguments, const Console& console);
Exit adopt(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
