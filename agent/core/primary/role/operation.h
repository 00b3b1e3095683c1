// The coordinator's rules for a change of primary: one for each phase.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// Moves the record's operation on, rolls it back, or says in Draft::activity what it waits for.
// `phase` has run since this coordinator first saw the present phase: any agent can take over at any step.
void advance_operation(const View& view, Draft& draft, const Stopwatch& phase);

}  // namespace efm::core
