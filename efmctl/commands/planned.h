// The commands for routine work: settings, restarts, stops and scheduled switchovers.
#pragma once

#include <string>

#include "core/model/command.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit db_set(const Arguments& arguments, const Console& console);
Exit db_restart(const Arguments& arguments, const Console& console);

// stop-cluster -databases
Exit stop_databases(const Arguments& arguments, const Console& console);

// promote -at, and promote -cancel
Exit schedule_switchover(const Arguments& arguments, const core::command::Promote& promote, const Console& console);

// "+2h", or a date and a time as in ISO 8601, local unless it has a zone. Throws std::invalid_argument.
WallTime parse_time(const std::string& text, WallTime now);

}  // namespace efm::ctl
