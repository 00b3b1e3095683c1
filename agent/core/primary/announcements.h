// The wording of every notification that the core raises.
#pragma once

#include <string>

#include "core/base/types.h"
#include "core/model/event.h"
#include "core/model/record.h"
#include "core/primary/failover/succession.h"

namespace efm::core::announce {

// By the coordinator, once the record holds the change.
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
Event cluster_stopping();
Event primary_adopted(const NodeName& node);
Event promoted_by_hand(const NodeName& node);
Event primary_disputed(const NodeName& node, const Obstacle& obstacle);
Event wal_lost(const NodeName& node, std::uint64_t bytes, const std::string& cause);
Event primary_agent_absent(const NodeName& node, const std::string& symptom, const Obstacle& obstacle);
Event failover_declined(const std::string& symptom, const Obstacle& obstacle);
Event promotion_begun(const Operation& operation);
Event promotion_finished(const Operation& operation, const NodeSet& not_repointed);
Event promotion_cancelled(const Operation& operation, const NodeName& owner);

// By the agent that it concerns.
Event isolation_begun(const NodeSet& unheard);
Event isolation_ended();
Event foreign_agent(const NodeName& node);
Event foreign_database(const NodeName& node, std::uint64_t found, std::uint64_t expected);
Event login_refused(const NodeName& node, const std::string& error);
Event database_failed(const NodeName& node, bool is_primary, const std::string& cause);
Event database_unreachable(const NodeName& node, const std::string& cause, const NodeSet& still_connecting);
Event primary_isolated(const NodeName& node, bool was_stopped);
Event primary_suspended(const NodeName& node, Duration limit);
Event primary_woken(const NodeName& node);
Event primary_held_back(const NodeName& node, const std::string& why);
Event second_primary_stopped(const NodeName& node, const NodeName& owner);
Event primary_restarted(const NodeName& node);
Event standby_diverged(const NodeName& node, const std::string& detail);
Event rebuild_begun(const NodeName& node, const NodeName& primary);
Event wal_saved(const NodeName& node, const std::string& detail);
Event rebuild_finished(const NodeName& node, const std::string& detail);
Event resumed(const NodeName& node, bool by_itself);
Event task_failed(const NodeName& node, const std::string& task, const std::string& detail);
Event slot_trouble(const NodeName& node, const std::string& detail);
Event synchronous_changed(const std::string& from, const std::string& to);
Event writes_blocked(std::size_t needed, std::size_t available);

}  // namespace efm::core::announce
