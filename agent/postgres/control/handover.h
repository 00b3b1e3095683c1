// Prepares a planned change of primary, while the primary still serves.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::PrepareHandover& task);

}  // namespace efm::postgres
