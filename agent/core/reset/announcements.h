// The wording of the notifications about resets and ties.
#pragma once

#include <map>
#include <string>

#include "core/model/event.h"
#include "core/model/reset_state.h"

namespace efm::core::announce {

Event node_down(const NodeName& node, ResetCause cause, const std::string& detail);
Event reset_failed(const NodeName& node, const std::string& detail, bool is_repeated);
Event node_disabled(const NodeName& node, bool is_disabled);
Event tie_broken(const NodeSet& half, const NodeSet& others, const std::map<NodeName, std::string>& were_reset);
Event quorum_forced(const NodeSet& voters, const NodeSet& absent);
Event line_lost(const NodeName& owner, const std::string& label, const std::string& detail);
Event line_restored(const NodeName& owner, const std::string& label);
Event power_failure_suspected(const NodeName& node, bool counts_as_down);

}  // namespace efm::core::announce
