#pragma once

#include "core/types.h"

namespace efm::host {

Instant now();
WallTime wall_now();

}  // namespace efm::host
