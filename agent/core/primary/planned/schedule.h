// efmctl promote -switchover -at: a switchover that waits in the record, and is checked when it is due.
#pragma once

#include <string>

#include "core/primary/planned/stages.h"

namespace efm::core {

Reply schedule_switchover(const View& view, Draft& draft, RequestId id, const command::ScheduleSwitchover& command);

Reply cancel_scheduled_switchover(const View& view, Draft& draft);

void advance_scheduled_switchover(const View& view, Draft& draft, const Patience& patience);

// A sentence.
std::string to_string(const ScheduledSwitchover& switchover);

}  // namespace efm::core
