// The commands that only look.
#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit cluster_status(const Arguments& arguments, const Console& console);
Exit cluster_status_json(const Arguments& arguments, const Console& console);
Exit node_status_json(const Arguments& arguments, const Console& console);
Exit replication_status(const Arguments& arguments, const Console& console);
Exit replication_status_json(const Arguments& arguments, const Console& console);
Exit history(const Arguments& arguments, const Console& console);
Exit history_json(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
