// Watches work that the agents carry on by themselves. Ending efmctl does not end that work.
#pragma once

#include "core/model/record.h"
#include "efmctl/local_agent.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {

// Prints each step of a change of primary. After a switchover it also waits for the old primary to stream.
Exit follow_operation(const LocalAgent& agent, core::RequestId id, const Console& console);
// The same, without that wait.
Exit follow_until_promoted(const LocalAgent& agent, core::RequestId id, const Console& console);

// Prints each step of a job. With `as_json` they go to standard error, and the whole job to standard output at the end.
Exit follow_job(const LocalAgent& agent, core::RequestId id, bool as_json, const Console& console);

// Prints the progress of a rejoin or a clone of the local database.
Exit follow_rebuild(const LocalAgent& agent, core::RequestId id, const Console& console);

}  // namespace efm::ctl
