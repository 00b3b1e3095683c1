// Undoes, with pg_rewind, what a stopped server holds beyond the fork.
#pragma once

#include "postgres/client/source.h"
#include "postgres/wal/saved_wal.h"

namespace efm::postgres {

// Leaves the data directory ready to start as a standby of `source`. After a failure it is either untouched or unable
// to start.
void rewind(const Context& context, Source& source, const Upstream& upstream, Worth worth);

}  // namespace efm::postgres
