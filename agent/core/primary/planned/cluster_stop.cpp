#include "core/primary/planned/cluster_stop.h"

#include <fmt/core.h>

#include "core/cluster/announcements.h"

namespace efm::core {
namespace {

// efmctl stops the agents once it has read the outcome. Without it they stop after this long.
constexpr Duration time_to_read_outcome = std::chrono::seconds{5};

// In units of restart.connection.timeout. An agent bounds a stop by its progress, and reports a failure.
constexpr int max_stop_timeouts = 10;

constexpr const char* stop_cluster_is_off = "stop-cluster is switched off: enable.stop.cluster is false.";

void expect_servers_back(const View& view, Record& next) {
  for (const NodeName& node : database_members(next)) {
    if (view.members.contains(node)) {
      next.planned.to_start.insert(node);
    }
  }
}

void order_stop(const View& view, Record& next, const NodeSet& nodes) {
  for (const NodeName& node : nodes) {
    if (const Report* report = view.report_of(node); report != nullptr && is_alive(report->database)) {
      next.planned.servers[node] = report->database.run;
    }
  }
}

// False while one of the servers has yet to stop, and once the job has been given up.
bool await_stops(const View& view, Draft& draft, Patience& patience) {
  const auto give_up = [&](const std::string& why) {
    end_work(view, draft, view.record.planned.stop.value().id, Ending::cancelled,
             fmt::format("The agents start what they have stopped. {}", why));
  };
  for (const auto& [node, run] : view.record.planned.servers) {
    const Report* report = view.report_of(node);
    if (const auto failure = failure_in_stage(view, node)) {
      give_up(fmt::format("{} could not stop cleanly: {}", node, *failure));
      return false;
    }
    if (report != nullptr && is_down(report->database) && !report->holds_vip) {
      continue;
    }
    const bool is_stopping = report != nullptr && report->database.state == ServerState::stopping;
    const std::string reason = report == nullptr ? fmt::format("The agent on {} cannot be heard.", node)
                                                 : fmt::format("{} has yet to stop.", node);
    draft.activity = fmt::format("The cluster is being stopped. {}", reason);
    const Duration limit =
        is_stopping ? max_stop_timeouts * view.settings.restart_timeout : view.settings.phase_timeout;
    if (patience.has_run_out(reason + (is_stopping ? " It is under way." : ""), limit, view.now)) {
      give_up(reason);
    }
    return false;
  }
  return true;
}

}  // namespace

Reply stop_agents(const View& view, Draft& draft) {
  Record& next = draft.next;
  if (!view.settings.enable_stop_cluster) {
    return refusal(stop_cluster_is_off);
  }
  const bool are_databases_stopped = next.planned.stop && next.planned.stop->stage == StopStage::agents;
  if (are_databases_stopped) {
    next.planned.stop.reset();
    next.planned.stage_version = 0;
  }
  if (const auto busy = next.stopping.empty() ? why_busy(next) : std::nullopt) {
    return refusal(*busy);
  }
  const bool is_repeated = !next.stopping.empty();
  if (!is_repeated) {
    draft.events.push_back(announce::cluster_stopping(are_databases_stopped));
  }
  expect_servers_back(view, next);
  for (const auto& [node, voice] : view.members) {
    next.stopping.insert(voice.run);
    next.members.at(node).presence = Presence::departed;
  }
  return success(fmt::format("Stopping the agents on {}.{}", to_string(heard_members(view)),
                             are_databases_stopped || is_repeated ? "" : " The databases keep running."));
}

Reply begin_cluster_stop(const View& view, Draft& draft, RequestId id) {
  Record& next = draft.next;
  const NodeName& owner = view.record.primary.owner;
  if (!view.settings.enable_stop_cluster) {
    return refusal(stop_cluster_is_off);
  }
  if (const auto busy = why_busy(next)) {
    return refusal(*busy);
  }
  if (next.paused) {
    return refusal(
        "The cluster is paused, so its agents would not start the databases again. Run efmctl unpause first.");
  }
  if (view.owner_report() == nullptr || view.owner_report()->leaving) {
    return refusal("There is no primary with an agent that can be heard, so nobody could stop its database.");
  }
  for (const auto& [node, voice] : view.members) {
    if (const std::optional<Rebuild>& rebuild = voice.report->rebuild; rebuild && rebuild->ending == Ending::none) {
      return refusal(
          fmt::format("{} is being made a standby, which the stop would cut short. Wait for the end of that, or stop "
                      "its agent first.",
                      node));
    }
  }
  next.planned.stop = ClusterStop{.id = id};
  Reply reply = begin_work(
      view, draft, {.id = id, .kind = "stop-cluster", .reason = "efmctl stop-cluster asked to stop the databases too."},
      "stopping", fmt::format("The primary {} stops.", owner));
  expect_servers_back(view, next);
  order_stop(view, next, {owner});
  return reply;
}

void advance_cluster_stop(const View& view, Draft& draft, Patience& patience) {
  const ClusterStop& stop = view.record.planned.stop.value();
  Record& next = draft.next;
  if (stop.stage == StopStage::agents) {
    // A coordinator whose properties forbid it must not leave the cluster in this stage.
    if (patience.has_spent(time_to_read_outcome, view.now) && !stop_agents(view, draft).ok) {
      next.planned.stop.reset();
      next.planned.stage_version = 0;
    }
    return;
  }
  if (!await_stops(view, draft, patience)) {
    return;
  }
  enter_stage(next);
  if (stop.stage == StopStage::primary) {
    next.planned.stop.value().stage = StopStage::standbys;
    order_stop(view, next, database_members(next));
    return note_step(view, draft, stop.id, "stopping", "The standbys stop.");
  }
  next.planned.stop.value().stage = StopStage::agents;
  NodeSet unheard = database_members(next);
  std::erase_if(unheard, [&](const NodeName& node) { return view.members.contains(node); });
  const std::string exception =
      unheard.empty() ? "" : fmt::format(", except perhaps on {}, where no agent can be heard", to_string(unheard));
  conclude_job(view, draft, stop.id, Ending::succeeded,
               fmt::format("The databases are stopped{}. Start the agents in any order, and {} is the primary again.",
                           exception, next.primary.owner));
}

}  // namespace efm::core
