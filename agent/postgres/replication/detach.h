// Cuts a standby off from its upstream, so that its position is final.
#pragma once

#include "postgres/observe/recovery.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Detach& task);
core::TaskResult carry_out(const Context& context, const core::task::AwaitLastRecord& task);
core::TaskResult carry_out(const Context& context, const core::task::CatchUp& task);
core::TaskResult carry_out(const Context& context, const core::task::Reattach& task);

// Keeps the upstream in state.dir and takes it out of force. It does not wait for the receiver to end.
void withdraw_upstream(const Context& context, const Recovery& recovery);

}  // namespace efm::postgres
