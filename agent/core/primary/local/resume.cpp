// The LocalDatabase's ways out of being idle: efmctl resume, the auto.resume periods and efmctl create-standby.
#include <fmt/core.h>

#include "core/primary/announcements.h"
#include "core/primary/local/hindrance.h"
#include "core/primary/local/local_database.h"
#include "core/primary/rebuild/cloning.h"

namespace efm::core {
namespace {

// How long a resume waits for a fresh observation, and for a server that is starting.
constexpr Duration resume_patience = std::chrono::seconds{10};

}  // namespace

void LocalDatabase::ask_to_resume(RequestId id, Instant now, Effects& effects) {
  if (!settings_.has_database) {
    effects.replies[id] = refusal("This agent is a witness, and has no database to monitor.");
  } else if (resume_request_) {
    effects.replies[id] = refusal("Another resume is under way.");
  } else {
    resume_request_ = ResumeRequest{id, now};
    effects.observe_now = true;
  }
}

void LocalDatabase::consider_resuming(const View& view, Effects& effects) {
  const Now& now = view.now;
  const bool is_busy = fence_ || (duty_ && !local_.being_rebuilt && !local_.monitoring);
  if (resume_request_) {
    const bool is_clear = observed_at_ >= resume_request_->asked_at && !is_busy &&
                          (local_.database.state != ServerState::starting || needs_rejoin(local_));
    if (is_clear || now.has_reached(resume_request_->asked_at + resume_patience)) {
      effects.replies[resume_request_->id] = resume(view, resume_request_->id, false, effects);
      resume_request_.reset();
    }
    return;
  }

  const Duration period = is_idle_since_start_ ? settings_.resume_after_startup : settings_.resume_after_failure;
  idle_.run_while(settings_.has_database && !local_.monitoring && period > Duration{}, now.instant());
  if (idle_.has_run(period, now)) {
    idle_.restart(now.instant());
    now.wake_at(now.after(period));
    const bool is_free = !duty_ && !fence_ && !is_hands_off(view.record);
    if (is_free && is_running_standby(local_.database) && !needs_rejoin(local_)) {
      resume(view, RequestId{}, true, effects);
    }
  }
}

Reply LocalDatabase::resume(const View& view, RequestId id, bool by_itself, Effects& effects) {
  const Database& database = local_.database;
  if (is_foreign(view.record, database)) {
    return refusal(fmt::format("The database belongs to another cluster: its system identifier is {}, not {}.",
                               database.system_id, view.record.primary.system_id));
  }
  if (local_.being_rebuilt) {
    return {.ok = true, .text = "The database is already being made a standby.", .follow = rebuild_.value().id};
  }
  if (view.is_owner()) {
    return is_alive(database) ? success("This node is the primary, and its agent monitors it.")
                              : refusal(
                                    "This node is the primary, and its database is down. Start it, or replace it "
                                    "with efmctl promote.");
  }
  if (holds_other_history(view, local_) && (needs_rejoin(local_) || !database.in_recovery)) {
    const std::string hindrance = standby_hindrance(view, local_);
    return refusal(hindrance.empty() ? "The DBA has yet to choose a primary; see efmctl cluster-status." : hindrance);
  }
  if (needs_rejoin(local_)) {
    return is_owner_writable(view)
               ? start_on_request(view, id, rejoin_task(view), effects)
               : refusal("There is no running primary to follow. efmctl cluster-status shows how things stand.");
  }
  if (is_down(database) && database.in_recovery) {
    return start_on_request(view, id, standby_start(view), effects);
  }
  if (!is_running_standby(database) || !database.fault.empty()) {
    return refusal(fmt::format("The database is not running as a standby. Start it as one, then resume. {}",
                               database.fault.empty() ? database.error : database.fault));
  }
  if (local_.monitoring) {
    return success("The agent already monitors its standby.");
  }
  local_.monitoring = true;
  effects.events.push_back(announce::resumed(settings_.self, by_itself));
  effects.hooks.push_back({HookKind::resumed, settings_.self});
  return success("The agent monitors its standby again.");
}

Reply LocalDatabase::start_on_request(const View& view, RequestId id, Task task, Effects& effects) {
  const bool rejoins = is_rebuild(task);
  if (duty_ || fence_ || (rejoins && view.record.operation)) {
    return refusal("The agent is busy. Try again in a moment.");
  }
  failures_ = 0;
  rebuild_ = Rebuild{id};
  start(Duty{std::move(task)}, Instant::max(), effects);
  return {.ok = true,
          .text = rejoins ? fmt::format("Rejoining as a standby of {}.", view.record.primary.owner)
                          : "Starting the standby.",
          .follow = id};
}

Reply LocalDatabase::create_standby(const View& view, RequestId id, const command::CreateStandby& command,
                                    Effects& effects) {
  if (const auto objection = clone_objection(view, settings_.self, command)) {
    return refusal(*objection);
  }
  if (duty_ || fence_) {
    return refusal("The agent is busy. Try again in a moment.");
  }
  const NodeName& primary = view.record.primary.owner;
  has_warned_of_rebuild_ = true;
  local_.monitoring = false;
  failures_ = 0;
  rebuild_ = Rebuild{.id = id, .is_requested = true};
  effects.events.push_back(announce::rebuild_begun(settings_.self, primary));
  start(Duty{task::Clone{primary, borrowed_settings(view), command.slot, command.wal_dir, command.copy_config,
                         choose_clone_method(view, command.method)}},
        Instant::max(), effects);
  return {.ok = true, .text = fmt::format("Cloning {}.", primary), .follow = id};
}

// Those that were made on another node. One that is refused is tried again, until the coordinator withdraws it.
void LocalDatabase::obey_requests(const View& view, Effects& effects) {
  for (const RebuildOrder& order : view.record.rebuilds) {
    const bool is_ours = order.node == settings_.self && order.run == view.members.at(settings_.self).run;
    if (is_ours && order.request && !order.has_begun && order.id != obeyed_request_ &&
        create_standby(view, order.id, *order.request, effects).ok) {
      obeyed_request_ = order.id;
    }
  }
}

}  // namespace efm::core
