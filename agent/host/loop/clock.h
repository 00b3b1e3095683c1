#pragma once

#include <string>

#include "core/base/types.h"

namespace efm::host {

Instant now();
WallTime wall_now();

// In UTC, as in 2026-03-02T09:14:07.412Z.
std::string to_iso8601(WallTime time);

}  // namespace efm::host
