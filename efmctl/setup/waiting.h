#pragma once

#include <functional>

#include "efmctl/local_agent.h"

namespace efm::ctl::setup {

inline constexpr Duration agent_patience = std::chrono::seconds{60};

using Condition = std::function<bool(const core::Snapshot&)>;

// The first snapshot that meets the condition, or else the last within the limit.
core::Snapshot await_snapshot(const LocalAgent& agent, Duration limit, const Condition& condition);

// The same, but it throws `failure`, with what the agent has to say, if the condition is not met in good time.
core::Snapshot require_snapshot(const LocalAgent& agent, const std::string& failure, const Condition& condition);

inline const core::Report& own_report(const core::Snapshot& snapshot) {
  return snapshot.nodes.at(snapshot.self).report;
}

inline bool is_monitored_standby(const core::Report& report) {
  return report.role == core::Role::standby && core::is_running_standby(report.database);
}

}  // namespace efm::ctl::setup
