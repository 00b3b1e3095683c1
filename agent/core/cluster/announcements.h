// The wording of the notifications about nodes: members, resets and ties.
#pragma once

#include <map>
#include <string>

#include "core/model/event.h"
#include "core/model/record.h"

namespace efm::core::announce {

Event agent_joined(const NodeName& node);
Event agent_returned(const NodeName& node);
Event agent_exited(const NodeName& node, bool is_primary);
Event witness_lost(const NodeName& node);
Event standby_agent_lost(const NodeName& node);
Event standby_lost(const NodeName& node);
Event too_few_nodes(std::size_t count);
Event members_reset(const NodeSet& forgotten);
Event settings_differ(const std::string& difference);
Event pause_changed(bool paused);
Event cluster_stopping(bool with_databases);
Event isolation_begun(const NodeSet& unheard);
Event isolation_ended();
Event foreign_agent(const NodeName& node);
Event record_refused(const NodeName& node, const std::string& violation);
// Also for a primary that its only fellow voter has left stranded.
Event promotion_cancelled(const Operation& operation, const NodeName& owner);

Event node_down(const NodeName& node, ResetCause cause, const std::string& detail);
Event reset_failed(const NodeName& node, const std::string& detail, bool is_repeated);
Event node_disabled(const NodeName& node, bool is_disabled);
Event tie_broken(const NodeSet& half, const NodeSet& others, const std::map<NodeName, std::string>& were_reset);
Event quorum_forced(const NodeSet& voters, const NodeSet& absent);
Event line_lost(const NodeName& owner, const std::string& label, const std::string& detail);
Event line_restored(const NodeName& owner, const std::string& label);
Event power_failure_suspected(const NodeName& node, bool counts_as_down);

}  // namespace efm::core::announce
