// The wording of the notifications about the databases.
#pragma once

#include <string>

#include "core/base/types.h"
#include "core/model/event.h"
#include "core/model/obstacle.h"
#include "core/model/record.h"

namespace efm::core::announce {

// By the coordinator, once the record holds the change.
Event primary_adopted(const NodeName& node);
Event promoted_by_hand(const NodeName& node);
Event primary_disputed(const NodeName& node, const Obstacle& obstacle);
Event wal_lost(const NodeName& node, std::uint64_t bytes, const std::string& cause);
Event primary_agent_absent(const NodeName& node, const std::string& symptom, const Obstacle& obstacle);
Event failover_declined(const std::string& symptom, const Obstacle& obstacle);
Event promotion_begun(const Operation& operation);
Event promotion_finished(const Operation& operation, const NodeSet& not_repointed);

// By the agent that it concerns.
Event foreign_database(const NodeName& node, bool is_primary, std::uint64_t found, std::uint64_t expected);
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
// Whoever was sent rebuild_begun must hear the outcome. The return after a switchover is no such news.
Event rebuild_finished(const NodeName& node, const std::string& detail, bool ends_a_warning);
Event resumed(const NodeName& node, bool by_itself);
Event task_failed(const NodeName& node, const std::string& task, const std::string& detail);
Event slot_trouble(const NodeName& node, const std::string& detail);
Event synchronous_changed(const std::string& from, const std::string& to);
Event writes_blocked(std::size_t needed, std::size_t available);

}  // namespace efm::core::announce
