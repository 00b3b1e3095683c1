// Records, outside the data directory, that a rewind or a clone is under way.
#pragma once

#include "postgres/files/layout.h"
#include "postgres/wal/saved_wal.h"

namespace efm::postgres {

// What a second attempt cannot tell from the files.
struct RebuildNotes {
  Worth worth = Worth::unknown;      // Of the old data.
  bool is_copying = false;           // The old data is out of the way, and what is there now came from the source.
  int copy_number = 0;               // The old data is being kept under this number; 0 if it is not.
  bool takes_configuration = false;  // The node had none of its own.
  Layout unlinked;                   // Areas that the data directory may no longer lead to.
};

// True from the first change to the data directory until it is whole again, by the agent's doing or the DBA's.
bool is_rebuilding(const Context& context);

// Also blocks starts. `version` is the major version of the data that the directory holds from now on.
void begin_rebuild(const Context& context, const RebuildNotes& notes, const std::string& version);
RebuildNotes rebuild_notes(const Context& context);

// Release 0.1 took the node's configuration out of the data directory for the length of a rebuild. This puts it back.
void restore_configuration(const Context& context);

// Allows starts again.
void end_rebuild(const Context& context);

}  // namespace efm::postgres
