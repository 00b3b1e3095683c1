// Keeps, in state.dir, the WAL that a rewind or a clone would destroy.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// Of a data directory that is about to be replaced.
enum class Worth {
  unknown,
  spare,      // All that it holds is on the primary, in the archive or saved.
  only_copy,  // Some of its commits or of its WAL are nowhere else.
};

struct SavedWal {
  Worth worth = Worth::spare;
  std::string report;  // For the DBA; empty if there was nothing to save.
};

// Saves what archive_command has not taken and, if there is a fork, the WAL of `own` after it. It reports that at once,
// because an attempt that follows would find nothing to tell. Saves that hold a commit or unarchived WAL are never
// removed, so it throws if there is no room for another.
SavedWal save_wal(const Context& context, const Lineage& own, std::optional<Lsn> fork);

}  // namespace efm::postgres
