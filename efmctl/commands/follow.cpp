#include "efmctl/commands/follow.h"

#include <fmt/core.h>

#include <algorithm>
#include <ostream>

#include "api/control_client.h"
#include "efmctl/output/history_text.h"
#include "efmctl/output/status_json.h"
#include "host/loop/deadline.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

constexpr Duration poll_period{100};

// Time enough for systemd to restart the local agent.
constexpr Duration max_agent_absence = std::chrono::seconds{30};

// A clone may take days, so the limit is on standing still. Crash recovery before a rewind shows no progress.
constexpr Duration max_rebuild_silence = std::chrono::hours{1};

// Gives nothing if the agent stays away until the deadline, or for too long.
std::optional<core::Snapshot> next_snapshot(const LocalAgent& agent, const host::Deadline& deadline) {
  const host::Deadline patience = deadline.within(max_agent_absence);
  while (patience.sleep(poll_period)) {
    try {
      return agent.snapshot();
    } catch (const api::ControlError&) {
      continue;
    }
  }
  return std::nullopt;
}

// The agents bound every step themselves. This is the longest that one should take, with a new coordinator's election.
Duration step_limit(const config::Settings& settings) {
  const config::TimingSettings& timing = settings.timing;
  return timing.switchover_timeout + timing.restart_connection_timeout + settings.scripts.fence_timeout +
         2 * timing.node_timeout;
}

void await_old_primary(const LocalAgent& agent, const NodeName& node, const Console& console) {
  const host::Deadline deadline{agent.settings().timing.switchover_timeout};
  while (const auto snapshot = next_snapshot(agent, deadline)) {
    const auto status = snapshot->nodes.find(node);
    if (status == snapshot->nodes.end() || !status->second.heard) {
      break;
    }
    if (const core::Report& report = status->second.report;
        report.role == core::Role::standby && report.database.streaming) {
      console.say(fmt::format("{} streams from it as a standby.", node));
      return;
    }
  }
  console.complain(fmt::format("{} is not streaming yet. efmctl cluster-status shows why.", node));
}

enum class Until { promoted, old_primary_streams };

Exit conclude(const LocalAgent& agent, const core::Operation& operation, Until until, const Console& console) {
  const std::string kind = to_string(operation.kind);
  if (operation.ending != core::Ending::succeeded) {
    console.complain(
        fmt::format("The {} was cancelled. {}", kind, operation.steps.empty() ? "" : operation.steps.back().detail));
    return Exit::failure;
  }
  console.say(fmt::format("{} is the primary. The {} took {}.", operation.candidate, kind,
                          to_string(duration_of(operation.steps))));
  if (operation.kind == core::OperationKind::switchover && until == Until::old_primary_streams) {
    await_old_primary(agent, operation.old_primary, console);
  }
  return Exit::success;
}

// One line that is redrawn on a terminal. Elsewhere, a new line for each tenth of the work.
class ProgressDisplay {
 public:
  explicit ProgressDisplay(const Console& console) : console_(console) {}

  void show(const core::Rebuild& rebuild) {
    const std::string text = progress_text(rebuild);
    const bool has_bar = rebuild.bytes_total > 0;
    const std::string milestone = has_bar ? std::to_string(rebuild.bytes_done * 10 / rebuild.bytes_total) : text;
    if (has_bar && console_.out_is_terminal) {
      console_.out << '\r' << text << std::flush;
      is_line_open_ = true;
    } else if (milestone != last_milestone_) {
      end_line();
      console_.say(text);
    }
    last_milestone_ = milestone;
  }

  void end_line() {
    if (std::exchange(is_line_open_, false)) {
      console_.out << '\n';
    }
  }

 private:
  const Console& console_;
  std::string last_milestone_;
  bool is_line_open_ = false;
};

// Those of a job that are under way, as one.
core::Rebuild rebuilds_of(const core::Snapshot& snapshot, core::RequestId id) {
  core::Rebuild sum;
  for (const auto& [node, status] : snapshot.nodes) {
    const std::optional<core::Rebuild>& rebuild = status.report.rebuild;
    if (status.heard && rebuild && rebuild->id == id && rebuild->ending == core::Ending::none &&
        !rebuild->detail.empty()) {
      sum.detail += fmt::format("{}{}: {}", sum.detail.empty() ? "" : "; ", node, rebuild->detail);
      sum.bytes_done += rebuild->bytes_done;
      sum.bytes_total += rebuild->bytes_total;
    }
  }
  return sum;
}

Exit follow_steps(const LocalAgent& agent, core::RequestId id, Until until, const Console& console) {
  std::vector<core::Step> shown;
  host::Deadline deadline{step_limit(agent.settings())};
  while (const auto snapshot = next_snapshot(agent, deadline)) {
    // The local copy of the record may lag behind the coordinator's.
    const core::Operation* operation = snapshot->record ? core::find_operation(*snapshot->record, id) : nullptr;
    if (operation == nullptr) {
      continue;
    }
    for (const core::Step& step : operation->steps) {
      if (std::ranges::find(shown, step) != shown.end()) {
        continue;
      }
      console.say(step_text(operation->steps, step));
      shown.push_back(step);
      if (shown.size() <= core::max_steps) {
        deadline = host::Deadline{step_limit(agent.settings())};
      }
    }
    if (operation->ending != core::Ending::none) {
      return conclude(agent, *operation, until, console);
    }
  }
  console.complain(
      "The outcome is unknown: this node's agent has no news of it. The other agents finish or cancel the operation; "
      "run efmctl history on one of them.");
  return Exit::failure;
}

}  // namespace

Exit follow_operation(const LocalAgent& agent, core::RequestId id, const Console& console) {
  return follow_steps(agent, id, Until::old_primary_streams, console);
}

Exit follow_until_promoted(const LocalAgent& agent, core::RequestId id, const Console& console) {
  return follow_steps(agent, id, Until::promoted, console);
}

Exit follow_job(const LocalAgent& agent, core::RequestId id, bool as_json, const Console& console) {
  const Console beside_json{console.in, console.err, console.err};
  ProgressDisplay display{as_json ? beside_json : console};
  core::Rebuild latest;
  std::vector<core::Step> shown;
  host::Deadline deadline{core::command_timeout};
  while (const auto snapshot = next_snapshot(agent, deadline)) {
    const core::Job* job = snapshot->record ? core::find_job(snapshot->record->jobs, id) : nullptr;
    if (job == nullptr) {
      continue;
    }
    for (const core::Step& step : job->steps) {
      if (std::ranges::find(shown, step) == shown.end()) {
        const bool is_failure = job->ending == core::Ending::cancelled && step == job->steps.back();
        const std::string line = step_text(job->steps, step);
        display.end_line();
        as_json || is_failure ? console.complain(line) : console.say(line);
        shown.push_back(step);
        deadline = host::Deadline{max_rebuild_silence};
      }
    }
    if (job->ending != core::Ending::none) {
      console.say(as_json ? job_json(*job) : "");
      return exit_by(job->ending == core::Ending::succeeded);
    }
    if (const core::Rebuild rebuild = rebuilds_of(*snapshot, id); std::exchange(latest, rebuild) != rebuild) {
      display.show(rebuild);
      deadline = host::Deadline{max_rebuild_silence};
    }
  }
  console.complain(
      "The outcome is unknown: this node's agent has no news of it. The other agents go on with the work; run efmctl "
      "history on one of them.");
  return Exit::failure;
}

Exit follow_rebuild(const LocalAgent& agent, core::RequestId id, const Console& console) {
  ProgressDisplay display{console};
  core::Rebuild latest;
  host::Deadline deadline{max_rebuild_silence};
  while (const auto snapshot = next_snapshot(agent, deadline)) {
    if (!snapshot->rebuild || snapshot->rebuild->id != id) {
      break;  // The agent was restarted.
    }
    const core::Rebuild& rebuild = *snapshot->rebuild;
    if (rebuild.ending == core::Ending::succeeded) {
      display.end_line();
      console.say(host::trim("The database runs as a standby. " + rebuild.detail));
      return Exit::success;
    }
    if (rebuild.ending == core::Ending::cancelled) {
      display.end_line();
      console.complain(host::trim("The database was not made a standby. " + rebuild.detail));
      return Exit::failure;
    }
    if (rebuild.detail != latest.detail || rebuild.bytes_done != latest.bytes_done) {
      deadline = host::Deadline{max_rebuild_silence};
    }
    display.show(rebuild);
    latest = rebuild;
  }
  display.end_line();
  console.complain("The outcome is unknown: the agent no longer reports on it. See efmctl cluster-status and the log.");
  return Exit::failure;
}

}  // namespace efm::ctl
