#pragma once

#include <optional>
#include <string>

#include "core/model/services.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {

// Reports the file's warnings and errors. Gives nothing if there is an error.
std::optional<core::Services> read_services(const std::string& file, const Console& console);

// Where the groups of a services file would run. It needs no agent.
Exit plan(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
