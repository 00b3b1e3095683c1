// Puts a services file in the record.
#pragma once

#include "core/cluster/draft.h"
#include "core/services/placement_inputs.h"

namespace efm::core {

Reply carry_out(const View& view, Draft& draft, const command::Apply& command);

// Puts a member's address wherever the model has its node.name. A member may join long after the file was applied.
void resolve_aliases(ServicesRecord& record, const PlacementInputs& inputs);

}  // namespace efm::core
