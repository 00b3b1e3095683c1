// efmctl db-restart: one server at a time, each only once the others are sound. The first trouble ends it.
#pragma once

#include "core/primary/planned/stages.h"

namespace efm::core {

Reply begin_restart(const View& view, Draft& draft, RequestId id, const command::RestartDatabases& command);

// A server that has been told to stop is still brought back.
Reply call_restart_off(Draft& draft);

void advance_restart(const View& view, Draft& draft, Patience& patience);

}  // namespace efm::core
