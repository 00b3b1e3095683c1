#pragma once

#include "efmctl/subcommand.h"

namespace efm::ctl {

// Changes nothing. It fails if it finds a problem; warnings alone do not fail it.
Exit doctor(const Arguments& arguments, const Console& console);

}  // namespace efm::ctl
