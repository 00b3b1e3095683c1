// The commands that work on files and need no agent.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit check_config(const Arguments& arguments, const Console& console);
Exit encrypt_password(const Arguments& arguments, const Console& console);
Exit make_certs(const Arguments& arguments, const Console& console);

// Each of these two has a file of its own.
Exit init(const Arguments& arguments, const Console& console);
Exit upgrade_conf(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
