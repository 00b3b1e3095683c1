// Keeps, in state.dir, the WAL that a rewind or a clone would destroy.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// Saves the WAL of `own` after `fork`, and counts its commits. It gives a sentence for the DBA.
std::string save_diverged_wal(const Context& context, const Lineage& own, Lsn fork);

// Saves what archive_command has not taken. It gives a sentence for the DBA, or nothing if all is archived.
std::string save_unarchived_wal(const Context& context);

}  // namespace efm::postgres
