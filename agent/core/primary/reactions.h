// What every agent does on seeing the record change: log the steps, and run the hooks around a promotion.
#pragma once

#include "core/model/effects.h"
#include "core/model/record.h"

namespace efm::core {

// An agent may have missed any number of versions between `before` and `after`.
void react_to_change(const Record& before, const Record& after, const NodeName& self, Effects& effects);

}  // namespace efm::core
