#include "core/primary/local/notifier.h"

#include <fmt/core.h>

#include <utility>

#include "core/primary/announcements.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/local/hindrance.h"

namespace efm::core {
namespace {

// True once, when `condition` becomes true.
bool begins(bool& was_true, bool condition) {
  return !std::exchange(was_true, condition) && condition;
}

std::string failure_cause(const Database& database) {
  if (!database.fault.empty()) {
    return database.fault;
  }
  return is_running_standby(database) ? "It runs in recovery." : database.error;
}

const char* explain(FenceCause cause) {
  switch (cause) {
    case FenceCause::isolated:
      return "the lease has lapsed";
    case FenceCause::deposed:
      return "the primary role is being taken from this node";
    case FenceCause::not_owner:
      return "another node is the primary";
    case FenceCause::disputed:
      return "its standbys hold commits that it lacks";
    case FenceCause::unconfirmed:
      return "another node may have been promoted while this host was down";
    case FenceCause::half_stopped:
      return "its clean stop was called off";
  }
  return "";
}

}  // namespace

void DatabaseNotifier::decide(const View& view, const LocalState& local, Condition condition, bool is_fencing,
                              Effects& effects) {
  confirm_failure(view, local, condition, effects);
  // The hook comes after the server has been stopped, if it is going to be.
  const bool is_stop_over = !is_fencing && (!view.is_owner() || !is_alive(local.database));
  if (failure_hook_due_.has_run(is_stop_over ? Duration{} : view.settings.node_timeout, view.now)) {
    failure_hook_due_.stop();
    effects.hooks.push_back({HookKind::database_failure, view.settings.self});
  }
  warn(view, local, condition, effects);
  steer_traffic(view, local, condition, effects);
  if (local.database.state == ServerState::running && !is_fencing) {
    last_fence_cause_.reset();
  }
}

void DatabaseNotifier::confirm_failure(const View& view, const LocalState& local, Condition condition,
                                       Effects& effects) {
  const NodeName& self = view.settings.self;
  const Database& database = local.database;
  if (condition == Condition::healthy) {
    has_failed_ = false;
    was_unreachable_ = false;
  }
  // The coordinator may have had the confirmation before this agent.
  const bool was_deposed_for_it = reported_failure_ && view.is_owner() && !may_write(view.record, self);
  reported_failure_ = condition == Condition::failed;
  const bool is_suspect = reported_failure_ || was_deposed_for_it;
  if (has_failed_ || !is_suspect || !local.monitoring || is_hands_off(view.record)) {
    return;
  }
  if (!was_deposed_for_it && database.fault.empty()) {
    const Findings findings = findings_on(view, self);
    NodeSet connecting = view.is_owner() ? findings.writable : findings.answering;
    connecting.insert(findings.refused.begin(), findings.refused.end());
    if (!connecting.empty() && !std::exchange(was_unreachable_, true)) {
      effects.events.push_back(announce::database_unreachable(self, database.error, connecting));
    }
    if (!connecting.empty() || !findings.pending.empty()) {
      return;
    }
  }
  has_failed_ = true;
  failure_hook_due_.restart(view.now.instant());
  effects.events.push_back(announce::database_failed(self, view.is_owner(), failure_cause(database)));
}

void DatabaseNotifier::warn(const View& view, const LocalState& local, Condition condition, Effects& effects) {
  const NodeName& self = view.settings.self;
  const Database& database = local.database;
  if (begins(was_foreign_, is_foreign(view.record, database)) && find_standing_order(view.record, self) == nullptr) {
    effects.events.push_back(
        announce::foreign_database(self, view.is_owner(), database.system_id, view.record.primary.system_id));
  }
  // A server that is full is often slow to say so, which is no new trouble.
  const bool is_still_refusing = was_refused_ && database.state == ServerState::unresponsive;
  if (begins(was_refused_, database.state == ServerState::refusing || is_still_refusing)) {
    effects.events.push_back(announce::login_refused(self, database.error));
  }
  if (begins(was_left_isolated_, condition == Condition::isolated && !view.settings.stop_isolated_primary)) {
    effects.events.push_back(announce::primary_isolated(self, false));
    effects.hooks.push_back({HookKind::primary_isolated, self});
  }
}

void DatabaseNotifier::steer_traffic(const View& view, const LocalState& local, Condition condition, Effects& effects) {
  const Record& record = view.record;
  const NodeName& self = view.settings.self;
  if (record.primary.owner.empty() || (view.is_owner() && is_in_phase(record, Phase::promoting))) {
    return;
  }
  const bool has_lost_role = view.is_owner() && (!may_write(record, self) || is_in_phase(record, Phase::shutting_down));
  const bool is_restarting = local.has_order && !view.is_owner();
  const bool is_out =
      !local.monitoring || has_failed_ || has_lost_role || is_restarting || condition == Condition::isolated;
  if (is_out) {
    if (const auto was_primary = std::exchange(serving_as_primary_, std::nullopt)) {
      effects.hooks.push_back({.kind = HookKind::detach, .node = self, .is_primary = *was_primary});
    }
    return;
  }
  const bool is_ready = view.is_owner() ? is_running_primary(local.database) : is_running_standby(local.database);
  if (is_ready && condition == Condition::healthy && serving_as_primary_ != view.is_owner()) {
    serving_as_primary_ = view.is_owner();
    effects.hooks.push_back({.kind = HookKind::attach, .node = self, .is_primary = view.is_owner()});
  }
}

void DatabaseNotifier::explain_wait(const View& view, const LocalState& local,
                                    const std::optional<Obstacle>& start_obstacle, Effects& effects) {
  std::string text = start_obstacle ? start_obstacle->text : "";
  if (!view.is_owner()) {
    text = standby_hindrance(view, local);
  }
  // A wait that is over with the next heartbeats is not worth a word.
  hindered_.run_while(!text.empty(), view.now.instant());
  if (!hindered_.has_run(view.settings.lateness(), view.now)) {
    text.clear();
  }
  const auto kind = start_obstacle && !text.empty() ? std::optional{start_obstacle->kind} : std::nullopt;
  const bool is_new_kind = std::exchange(hindrance_kind_, kind) != kind;
  if (std::exchange(hindrance_, text) == text || text.empty()) {
    return;
  }
  if (start_obstacle && is_new_kind && !is_passing(*start_obstacle) && !view.record.primary.is_disputed) {
    effects.events.push_back(announce::primary_held_back(view.settings.self, text));
  } else {
    effects.notes.push_back(text);
  }
}

void DatabaseNotifier::note_start(const View& view, const LocalState& local, Effects& effects) {
  const std::uint64_t forgotten = is_down(local.database) ? forgotten_wal(view, local.database) : 0;
  if (std::exchange(last_forgotten_, forgotten) != forgotten && forgotten > 0) {
    effects.events.push_back(announce::wal_lost(view.settings.self, forgotten, "its disk no longer holds"));
  }
}

void DatabaseNotifier::note_fence_begun(FenceCause cause, Effects& effects) {
  if (std::exchange(last_fence_cause_, cause) != cause) {
    effects.notes.push_back(fmt::format("Keeping the database from taking writes: {}.", explain(cause)));
  }
}

void DatabaseNotifier::note_fence(const NodeName& self, const Task& task, bool is_done, const std::string& detail,
                                  Effects& effects) {
  if (std::exchange(last_fence_detail_, detail) == detail || detail.empty()) {
    return;
  }
  if (is_done) {
    effects.notes.push_back(fmt::format("The step to {} is done: {}.", to_string(task), detail));
  } else {
    effects.events.push_back(announce::task_failed(self, to_string(task), detail));
  }
}

void DatabaseNotifier::note_saved_wal(const NodeName& self, const std::string& detail, Effects& effects) {
  if (std::exchange(last_saved_wal_, detail) != detail) {
    effects.events.push_back(announce::wal_saved(self, detail));
  }
}

}  // namespace efm::core
