// Ends the server at once, and keeps it from coming back writable.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Fence& task);
core::TaskResult carry_out(const Context& context, const core::task::Suspend& task);
core::TaskResult carry_out(const Context& context, const core::task::Wake& task);

// A Fence for a task that has to take back what it began. It gives what a Fence would say.
std::string kill_and_mark(const Context& context);

}  // namespace efm::postgres
