// Sets synchronous_standby_names.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::SetSynchronousStandbys& task);

}  // namespace efm::postgres
