// Brings a stopped data directory to the clean state that pg_rewind needs.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// As the files show it. A standby that is started overwrites its last segment, and with it the evidence of a fork.
Lsn end_of_local_wal(const Context& context, const ControlFile& control);

// Replays all local WAL and archives what is pending, in a standby that has no upstream and recycles nothing. Unlike
// the crash recovery that pg_rewind would run, this is never writable. It gives the position that the data has reached.
Lsn settle(const Context& context);

}  // namespace efm::postgres
