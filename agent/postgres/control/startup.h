// Starts the server.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::StartPrimary& task);
core::TaskResult carry_out(const Context& context, const core::task::StartStandby& task);

// Starts a data directory that has a standby.signal, unless it runs, and waits until it takes connections.
void start_in_recovery(const Context& context);

// Before version 15, Debian keeps the statistics under /run, in a folder that only pg_ctlcluster makes after a boot.
void provide_statistics_folder(const Context& context);

// Removes what a dead server has left in the way of the next: orphans, and lock files whose process id is in use.
void clear_remains(const Context& context);

// Changes for as long as the startup process is at work.
std::string recovery_activity(const Context& context);

}  // namespace efm::postgres
