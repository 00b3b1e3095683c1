#include "core/primary/planned/stages.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace efm::core {
namespace {

constexpr Duration longest_stage = std::chrono::minutes{50};
constexpr Duration longest_inquiry = std::chrono::seconds{6};

}  // namespace

void Patience::follow(std::uint64_t stage, const Now& now) {
  if (std::exchange(stage_, stage) != stage) {
    in_stage_.restart(now.instant());
    in_state_.restart(now.instant());
  }
}

bool Patience::has_run_out(const std::string& state, Duration limit, const Now& now) {
  if (std::exchange(state_, state) != state) {
    in_state_.restart(now.instant());
  }
  return in_state_.has_run(limit, now) || in_stage_.has_run(std::max(limit, longest_stage), now);
}

std::optional<std::string> why_busy(const Record& record) {
  const PlannedWork& work = record.planned;
  if (record.operation) {
    return refuse_during_operation(record).text;
  }
  if (work.restart) {
    return "A db-restart is under way. Wait for its end, or run efmctl db-restart -cancel.";
  }
  if (work.change) {
    return "A db-set is under way. Try again when it is over.";
  }
  if (work.stop || !record.stopping.empty()) {
    return "The cluster is being stopped.";
  }
  return std::nullopt;
}

std::optional<Reply> reply_if_begun(const Record& record, RequestId id) {
  return find_job(record.jobs, id) == nullptr ? std::nullopt : std::optional{Reply{.ok = true, .follow = id}};
}

Reply begin_work(const View& view, Draft& draft, Job job, std::string step, std::string detail) {
  begin_job(draft.next.jobs, job.id, std::move(job.kind), std::move(job.reason),
            {std::move(step), view.now.wall(), std::move(detail)});
  enter_stage(draft.next);
  return {.ok = true, .follow = job.id};
}

void enter_stage(Record& next) {
  next.planned.stage_version = next.version;
  next.planned.servers.clear();
}

void note_step(const View& view, Draft& draft, RequestId id, std::string step, std::string detail) {
  add_step(draft.next.jobs, id, {std::move(step), view.now.wall(), std::move(detail)});
}

void conclude_job(const View& view, Draft& draft, RequestId id, Ending ending, const std::string& detail) {
  end_job(draft.next.jobs, id, ending, view.now.wall(), detail);
  if (const Job* job = find_job(draft.next.jobs, id)) {
    const bool is_done = ending == Ending::succeeded;
    draft.events.push_back({is_done ? Level::info : Level::warning, is_done ? "job_finished" : "job_cancelled",
                            fmt::format("The {} {}", job->kind, is_done ? "has finished" : "was cancelled"),
                            job->reason, detail, is_done ? "Nothing." : "efmctl history shows each step."});
  }
}

void end_work(const View& view, Draft& draft, RequestId id, Ending ending, const std::string& detail) {
  conclude_job(view, draft, id, ending, detail);
  PlannedWork& work = draft.next.planned;
  work = {.settings = work.settings, .to_start = work.to_start, .switchover = work.switchover};
}

bool has_fresh_checks(const View& view, RequestId inquiry, const Patience& patience) {
  const auto has_answered = [&](const auto& voice) {
    const Shared<Readiness>& readiness = voice.second.report->readiness;
    return !readiness || voice.second.late || readiness->answered.contains(inquiry);
  };
  return std::ranges::all_of(view.members, has_answered) || patience.has_spent(longest_inquiry, view.now);
}

std::optional<std::string> failure_in_stage(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  const bool has_failed =
      report != nullptr && report->step.phase_version == view.record.planned.stage_version && !report->step.ok;
  return has_failed ? std::optional{report->step.detail} : std::nullopt;
}

NodeSet database_members(const Record& record) {
  return nodes_where(record.members, [](const NodeName&, const Member& member) { return member.has_database; });
}

}  // namespace efm::core
