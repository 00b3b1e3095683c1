// Records, outside the data directory, that a rewind or a clone is under way.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// True from the first change to the data directory until it is whole again, by the agent's doing or the DBA's.
bool is_rebuilding(const Context& context);

// Saves the node's own configuration files and writes the marker. After an interruption it keeps those saved before.
// `notes` are for a second attempt, which may find the directory empty.
void begin_rebuild(const Context& context, const Parameters& notes = {});
Parameters rebuild_notes(const Context& context);

// Puts the saved files in place of those that came from the source. False if there were none.
bool restore_configuration(const Context& context, const DataDirectory& directory);

void end_rebuild(const Context& context);

}  // namespace efm::postgres
