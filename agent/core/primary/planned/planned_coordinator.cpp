#include "core/primary/planned/planned_coordinator.h"

#include <fmt/core.h>

#include "core/primary/planned/cluster_stop.h"
#include "core/primary/planned/rolling_restart.h"
#include "core/primary/planned/schedule.h"
#include "core/primary/planned/settings_change.h"

namespace efm::core {
namespace {

void note_started_servers(const View& view, Record& next) {
  if (next.planned.stop || !next.stopping.empty()) {
    return;
  }
  std::erase_if(next.planned.to_start, [&](const NodeName& node) {
    const Report* report = view.report_of(node);
    const bool runs = report != nullptr && report->database.state == ServerState::running;
    return !next.members.contains(node) || (runs && !next.planned.servers.contains(node));
  });
}

}  // namespace

void PlannedCoordinator::review(const View& view, Draft& draft) {
  const PlannedWork& work = view.record.planned;
  const bool is_due = work.switchover && work.switchover->stage == ScheduleStage::checking;
  work_.follow(work.stage_version, view.now);
  schedule_.follow(is_due ? static_cast<std::uint64_t>(work.switchover->id) : 0, view.now);
  for (const auto& [node, voice] : view.members) {
    draft.next.members.at(node).knows_planned_work = voice.report->planned.has_value();
  }
  // The rules go by the committed record, so what a command has changed is committed first.
  if (draft.next.planned != work) {
    return;
  }
  if (work.change) {
    advance_settings_change(view, draft, work_);
  } else if (work.restart) {
    advance_restart(view, draft, work_);
  } else if (work.stop) {
    advance_cluster_stop(view, draft, work_);
  }
  if (work.switchover) {
    advance_scheduled_switchover(view, draft, schedule_);
  }
  note_started_servers(view, draft.next);
}

Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::ChangeSettings& command) {
  return begin_settings_change(view, draft, id, command);
}

Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::RestartDatabases& command) {
  return begin_restart(view, draft, id, command);
}

Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::StopDatabases& /*command*/) {
  return begin_cluster_stop(view, draft, id);
}

Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::ScheduleSwitchover& command) {
  return schedule_switchover(view, draft, id, command);
}

Reply obey_planned(const View& view, Draft& draft, RequestId /*id*/, const command::CancelPlanned& command) {
  return command.is_restart ? call_restart_off(draft) : cancel_scheduled_switchover(view, draft);
}

std::optional<Reply> refuse_beside_older_agents(const View& view, const ClusterCommand& command) {
  const bool orders_rebuilds =
      std::holds_alternative<command::Adopt>(command) || std::holds_alternative<command::RebuildNode>(command);
  if (!orders_rebuilds && !std::visit([]<typename Kind>(const Kind&) { return PlannedCommand<Kind>; }, command)) {
    return std::nullopt;
  }
  const NodeSet older = nodes_where(view.record.members, [&](const NodeName& node, const Member& member) {
    const Report* report = view.report_of(node);
    return report != nullptr ? !report->planned : !member.knows_planned_work;
  });
  if (older.empty()) {
    return std::nullopt;
  }
  return refusal(fmt::format("The agent on {} is of an earlier release, which lacks this command. Upgrade it first.",
                             to_string(older)));
}

std::vector<std::string> planned_warnings(const View& view) {
  std::vector<std::string> warnings = settings_warnings(view);
  if (const auto& switchover = view.record.planned.switchover;
      switchover && switchover->stage != ScheduleStage::begun) {
    warnings.push_back(to_string(*switchover));
  }
  return warnings;
}

}  // namespace efm::core
