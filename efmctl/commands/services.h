// The commands on groups that go through the agent.
#pragma once

#include "core/model/service_command.h"
#include "efmctl/subcommand.h"

namespace efm::ctl {

Exit apply(const Arguments& arguments, const Console& console);
Exit service_status(const Arguments& arguments, const Console& console);
Exit service_status_json(const Arguments& arguments, const Console& console);

Exit send_group_verb(core::command::GroupVerb verb, const Arguments& arguments, const Console& console);

template <core::command::GroupVerb Verb>
Exit manage_group(const Arguments& arguments, const Console& console) {
  return send_group_verb(Verb, arguments, console);
}

}  // namespace efm::ctl
