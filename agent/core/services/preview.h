// What will come of a record, before it is proposed.
#pragma once

#include <string>
#include <vector>

#include "core/services/placement_inputs.h"

namespace efm::core {

// Where everything would go next if nothing had to be waited for.
Plan foresee(const ServicesRecord& record, const PlacementInputs& inputs);

// A line for each incarnation that will start, stop, move or change before all is at rest. Where each is to start is
// noted in the record, so that it comes true.
std::vector<std::string> foretell(ServicesRecord& record, const PlacementInputs& inputs);

}  // namespace efm::core
