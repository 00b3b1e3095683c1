#pragma once

#include <string>
#include <vector>

#include "efmctl/subcommand.h"

namespace efm::ctl {

// All of efmctl. `words` are its arguments, without the program's name.
Exit run_command_line(std::vector<std::string> words, const Console& console);

}  // namespace efm::ctl
