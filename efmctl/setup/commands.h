// The short way to a cluster. Each command looks at what is there, plans only what is missing, and so can be repeated.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl::setup {

Exit found_cluster(const Arguments& arguments, const Console& console);
Exit invite(const Arguments& arguments, const Console& console);
Exit join(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl::setup
