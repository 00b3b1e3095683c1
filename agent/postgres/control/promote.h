// Ends recovery.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Promote& task);

}  // namespace efm::postgres
