// Replaces the data directory with a base backup.
#pragma once

#include "postgres/source.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Clone& task);

// Leaves the data directory ready to start as a standby of `source`, and says what became of the old data.
// `upstream` takes the place of the task's `primary`, `borrowed` and `slot`.
std::string clone(const Context& context, Source& source, const Upstream& upstream, const core::task::Clone& task);

}  // namespace efm::postgres
