// Replaces the data with a base backup, or with what a backup tool restores.
#pragma once

#include <functional>

#include "postgres/client/source.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Clone& task);

// Told what became of the old data and its WAL, which the DBA must learn whatever the outcome.
using RemarkListener = std::function<void(const std::string&)>;

// Leaves the data directory ready to start as a standby of `source`. After a failure it is either whole or unable to
// start. `upstream` takes the place of the task's `primary`, `borrowed` and `slot`.
void clone(const Context& context, Source& source, const Upstream& upstream, const core::task::Clone& task,
           const RemarkListener& remark);

}  // namespace efm::postgres
