// Stops the server cleanly.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

inline constexpr const char* missing_checkpoint_grant = "db.user may not run CHECKPOINT; grant it pg_checkpoint";

// False if db.user may not.
bool write_checkpoint(const Context& context, const host::Deadline& deadline);

core::TaskResult carry_out(const Context& context, const core::task::ShutDown& task);

// For a postmaster that is stopping: its last record is written and sent, so that it is as good as gone.
bool only_archiver_remains(const Context& context);

// Waits for a postmaster that is stopping, and ends it if its archiver hangs. It leaves any other alone.
void finish_shutdown(const Context& context);

// A fast shutdown that returns when no process is left.
void stop_completely(const Context& context);

}  // namespace efm::postgres
