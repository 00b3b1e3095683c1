#include "core/primary/local/local_database.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/primary/announcements.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/local/hindrance.h"

namespace efm::core {
namespace {

using namespace std::chrono_literals;

constexpr Duration first_retry_after = 500ms;
constexpr unsigned max_retry_doublings = 6;

// A primary that keeps crashing is left down for the DBA to look at.
constexpr std::size_t max_restarts = 3;
constexpr Duration restart_window = 10min;

// PostgreSQL's default pause between a standby's attempts to connect.
constexpr Duration wal_retrieve_retry_interval = 5s;

void forget_old_restarts(std::deque<Instant>& restarts, const Now& now) {
  while (!restarts.empty() && now.has_reached(restarts.front() + restart_window)) {
    restarts.pop_front();
  }
}

// An observation that fails keeps the last known positions, which are not the final ones that the task has made.
bool shows_final_position(const Task& task, const Database& database) {
  if (is_any<task::Detach, task::CatchUp, task::AwaitLastRecord>(task)) {
    return is_running_standby(database);
  }
  return !is_any<task::ShutDown>(task) || database.state == ServerState::stopped;
}

// A step of a phase that is over, or a change of upstream that an operation has overtaken.
bool is_obsolete(const Duty& running, const View& view, bool is_step_due) {
  if (is_start(running.task) || is_rebuild(running.task) || is_any<task::Promote>(running.task)) {
    return false;
  }
  if (running.phase_version != 0) {
    return running.phase_version != present_step(view.record);
  }
  const auto* follow = std::get_if<task::Follow>(&running.task);
  return is_step_due || (follow != nullptr && follow->upstream != view.record.primary.owner);
}

}  // namespace

LocalDatabase::LocalDatabase(const Settings& settings, Memory memory, bool starts_stopped_server)
    : settings_{settings},
      local_{.should_run = memory.should_run, .promoted_by_hand = memory.promoted_by_hand},
      remembered_{memory},
      starts_stopped_server_{starts_stopped_server},
      holds_vip_{settings.has_database && !settings.vip.empty()} {}

void LocalDatabase::on_database(const Database& database, Instant began) {
  // One that began in the very millisecond of a kill may still show the server.
  const bool may_predate_kill = began == observed_at_ && is_down(local_.database) && local_.database.marked;
  if (began < observed_at_ || (may_predate_kill && is_alive(database) && !local_.taking_role)) {
    return;
  }
  observed_at_ = began;
  const Database before = std::exchange(local_.database, database);
  health_.observe(database, began);

  // An observation cannot tell a suspension from a hang if the fence file could not be written.
  local_.was_suspended = local_.was_suspended && is_alive(database);
  local_.database.suspended =
      database.suspended || (local_.was_suspended && database.state == ServerState::unresponsive);

  local_.found_detached =
      (local_.found_detached || before.state == ServerState::unknown) && is_alive(database) && database.detached;

  const bool is_our_doing = is_changing_server();
  if (before.state == ServerState::unknown) {
    const bool is_going_down = database.state == ServerState::stopping && !database.marked;
    local_.awaiting_start = starts_stopped_server_ && (is_down(database) || is_going_down) && local_.should_run;
    local_.monitoring = is_alive(database) || local_.awaiting_start;
    if (database.state == ServerState::stopped && !starts_stopped_server_ && !needs_rejoin(local_)) {
      local_.should_run = false;
    }
  } else if (is_alive(before) && database.state == ServerState::stopped && !is_our_doing && !local_.awaiting_start) {
    local_.should_run = false;
  }
  if (is_being_replaced(before, database) && !local_.being_rebuilt && !before.rebuilding) {
    local_.should_run = false;
  }
  if (is_running_primary(database)) {
    start_failure_.clear();
  }
  if (database.state == ServerState::running) {
    standby_start_failure_.clear();
  }
  if (is_alive(database) && database.state != ServerState::stopping && !is_our_doing) {
    local_.should_run = true;
    local_.awaiting_start = false;
    local_.was_marked = false;
  }
}

void LocalDatabase::on_progress(std::string detail, std::uint64_t bytes_done, std::uint64_t bytes_total) {
  if (rebuild_ && rebuild_->ending == Ending::none) {
    rebuild_ = Rebuild{rebuild_->id, Ending::none, std::move(detail), bytes_done, bytes_total, rebuild_->is_requested};
  }
}

void LocalDatabase::on_control_result(const TaskResult& result, Instant now, Effects& effects) {
  const Duty duty = std::exchange(duty_, std::nullopt).value();
  local_.taking_role = false;
  local_.being_rebuilt = false;
  const bool is_done = result.outcome == Outcome::done;
  if (stops_or_starts(duty.task)) {
    health_.forgive();
    health_.observe(local_.database, now);
  }
  if (is_done && (is_start(duty.task) || is_rebuild(duty.task))) {
    local_.should_run = true;
    local_.awaiting_start = false;
    local_.was_marked = false;
  }
  if (is_any<task::Rejoin>(duty.task) || (is_done && is_rebuild(duty.task))) {
    local_.half_rejoined = !is_done;
    local_.was_rebuilt = is_done;
  }
  if (rebuild_ && rebuild_->ending == Ending::none) {
    rebuild_ = Rebuild{rebuild_->id, is_done ? Ending::succeeded : Ending::cancelled, result.detail};
  }
  if (result.outcome == Outcome::expired) {
    retry_at_ = repeat_step_at_ = now + shortest_pause;
    return;
  }
  if (is_duty_cancelled_ && !is_done) {
    return;
  }
  if (is_start(duty.task) && !is_done) {
    std::string& failure = is_any<task::StartPrimary>(duty.task) ? start_failure_ : standby_start_failure_;
    failure = fmt::format("The database on {} does not start: {}", settings_.self, result.detail);
  }

  // Starting the server only prepares a promotion. A step whose outcome cannot be seen is taken again.
  const bool is_unfinished = is_done && (is_start(duty.task) || !shows_final_position(duty.task, local_.database));
  if (duty.phase_version != 0 && is_unfinished) {
    repeat_step_at_ = now + shortest_pause;
  } else if (duty.phase_version != 0) {
    finished_step_ = {duty.phase_version,  is_done, result.detail, local_.database.wal, local_.database.checkpoint,
                      result.rescue_failed};
  }
  if (duty.phase_version == 0) {
    note_outcome(duty, result, effects);
    retry_at_ = now + (is_done ? shortest_pause : first_retry_after * (1U << std::min(failures_, max_retry_doublings)));
    failures_ = is_done ? 0 : failures_ + 1;
    if (result.outcome == Outcome::diverged && is_rebuild(duty.task)) {
      retry_at_ = Instant::max();
    } else if (result.outcome == Outcome::diverged) {
      retry_at_ = now;
      failures_ = 0;
    } else if (result.outcome == Outcome::postponed) {
      failures_ = 0;  // Should the host stay up, a failure is still announced.
    }
  }
}

void LocalDatabase::note_outcome(const Duty& duty, const TaskResult& result, Effects& effects) {
  const NodeName& self = settings_.self;
  if (result.outcome == Outcome::diverged && is_any<task::Follow>(duty.task) && !local_.database.differs_from.empty()) {
    // It may be the primary that is wrong, so this stays a standby that the DBA can choose.
    effects.notes.push_back(result.detail);
  } else if (result.outcome == Outcome::diverged) {
    local_.diverged = true;
    if (is_rebuild(duty.task) || !(settings_.auto_rewind || settings_.auto_basebackup)) {
      effects.events.push_back(announce::standby_diverged(self, result.detail));
    }
  } else if (result.outcome == Outcome::postponed) {
    effects.notes.push_back(fmt::format("The host is shutting down, so this agent will {} after the boot. {}",
                                        to_string(duty.task), result.detail));
  } else if (result.outcome == Outcome::failed) {
    effects.notes.push_back(fmt::format("Could not {}: {}", to_string(duty.task), result.detail));
    if (failures_ == 0) {
      effects.events.push_back(announce::task_failed(self, to_string(duty.task), result.detail));
    }
  } else if (is_rebuild(duty.task)) {
    local_.diverged = false;
    local_.monitoring = true;
    effects.events.push_back(
        announce::rebuild_finished(self, result.detail, std::exchange(has_warned_of_rebuild_, false)));
    effects.hooks.push_back({HookKind::resumed, self});
  } else if (is_any<task::StartPrimary>(duty.task)) {
    if (!is_start_planned_) {
      effects.events.push_back(announce::primary_restarted(self));
    }
  } else if (is_any<task::StartStandby>(duty.task)) {
    // An earlier attempt may have failed, and left this agent idle.
    if (!std::exchange(local_.monitoring, true)) {
      effects.events.push_back(announce::resumed(self, !rebuild_ || rebuild_->id == RequestId{}));
      effects.hooks.push_back({HookKind::resumed, self});
    }
  }
}

void LocalDatabase::decide(const View& view, LeaseStatus lease, Effects& effects) {
  if (settings_.has_database && local_.database.state != ServerState::unknown) {
    follow_role(view);
    follow_planned_work(view);
    local_.promoted_by_hand = promotions_.decide(view, local_, observed_at_);
    forks_.decide(view, local_.database, observed_at_);
    judge_start(view, lease.right);
    judge(view, lease.right);
    if (const auto cause = fence_cause(view, local_, lease.right)) {
      fence(view, *cause, effects);
    } else if (!fence_ && may_wake(view, local_, lease.right)) {
      wake(view, lease.until, effects);
    } else if (!fence_) {
      obey_requests(view, effects);
      control(view, lease, effects);
    }
    notifier_.decide(view, local_, condition_, fence_.has_value(), effects);
    notifier_.explain_wait(view, local_, start_obstacle_, effects);
    if (notifier_.has_failed() && condition_ == Condition::failed && !view.is_owner() && local_.monitoring) {
      local_.monitoring = false;
      is_idle_since_start_ = false;
    }
    order_vip(view, lease, effects);
    report_step(view);
  }
  consider_resuming(view, effects);
  if (const Memory memory{local_.should_run, local_.promoted_by_hand}; memory != remembered_) {
    remembered_ = memory;
    effects.memory = memory;
  }
}

void LocalDatabase::follow_role(const View& view) {
  const Database& database = local_.database;
  if (view.is_owner()) {
    local_.monitoring = true;
    local_.diverged = false;
    local_.half_rejoined = false;
    is_idle_since_start_ = false;
  } else if (!view.record.primary.owner.empty() && (needs_rejoin(local_) || !database.in_recovery)) {
    // Its data may be anything by the time the DBA is done with it, so it is not started for having been stopped.
    local_.awaiting_start = false;
    local_.monitoring = local_.monitoring && is_hands_off(view.record) && !needs_rejoin(local_);
    // A standby's directory without a standby.signal is someone else's work, which may not be finished.
    if (is_down(database) && !database.in_recovery && !view.record.members.at(settings_.self).was_replaced) {
      local_.should_run = false;
    }
  }
  if (is_foreign(view.record, database)) {
    local_.monitoring = false;
  }

  const RebuildOrder* order = find_standing_order(view.record, settings_.self);
  const RequestId standing = order != nullptr ? order->id : RequestId{};
  if (std::exchange(standing_order_, standing) != standing) {
    local_.was_rebuilt = false;
  }

  const std::tuple circumstances{view.record.epoch, is_owner_writable(view), settings_.auto_rewind,
                                 settings_.auto_basebackup};
  if (std::exchange(retry_conditions_, circumstances) != circumstances) {
    failures_ = 0;
    retry_at_ = Instant::min();
  }
}

void LocalDatabase::follow_planned_work(const View& view) {
  const PlannedWork& work = view.record.planned;
  const auto server = work.servers.find(settings_.self);
  const bool is_named = !view.record.operation && server != work.servers.end() && is_alive(local_.database) &&
                        (server->second == local_.database.run || work.stop);
  // An agent that has been away may hold an order that was given up long ago.
  const bool is_current =
      (duty_ && duty_->phase_version == work.stage_version) || (hears_majority(view) && has_newest_record(view));
  local_.has_order = is_named && is_current && finished_step_.phase_version != work.stage_version;
}

bool LocalDatabase::is_expected_to_start() const {
  return local_.should_run && (local_.awaiting_start || local_.database.marked) && failures_ == 0;
}

bool LocalDatabase::can_start() const {
  const Database& database = local_.database;
  const bool has_data = database.system_id != 0 && !database.is_unreadable && !database.rebuilding;
  return has_data && !database.has_disk_fault && start_failure_.empty() && futile_restarts_.size() < max_restarts;
}

void LocalDatabase::judge_start(const View& view, Right right) {
  Database& database = local_.database;
  const bool has_role = view.is_owner() && !view.record.operation && !is_hands_off(view.record);
  const bool is_due = has_role && is_start_due(local_) && right == Right::held && !duty_;
  listening_.run_while(true, view.now.instant());
  local_.has_listened = listening_.has_run(settings_.lateness(), view.now);
  start_due_.run_while(is_due, view.now.instant());
  local_.has_waited = start_due_.has_run(settings_.node_timeout, view.now);
  start_obstacle_ = is_due ? start_obstacle(view, local_) : std::nullopt;
  const std::string why = has_role && !duty_ ? why_behind(view, database) : "";
  is_behind_ = !why.empty();
  // It lasts until the next observation.
  if (is_behind_) {
    database.fault = why;
  }
}

void LocalDatabase::judge(const View& view, Right right) {
  const Now& now = view.now;
  const Database& database = local_.database;
  const bool is_in_our_hands = is_changing_server() || database.suspended || (is_expected_to_start() && !is_behind_);
  if (view.is_owner() && right == Right::lapsed) {
    condition_ = Condition::isolated;
  } else if (is_in_our_hands || (view.is_owner() && view.record.operation && !is_running_primary(database))) {
    condition_ = Condition::doubtful;
  } else if (view.is_owner() && (is_running_standby(database) || is_foreign(view.record, database))) {
    condition_ = Condition::failed;
  } else {
    condition_ = health_.judge(database, settings_, now);
  }

  without_lease_.run_while(database.suspended || (view.is_owner() && right == Right::lapsed), now.instant());
  local_.is_overdue = without_lease_.has_run(settings_.longest_suspension(), now);

  has_failed_alive_ = (has_failed_alive_ || (condition_ == Condition::failed && is_alive_as_primary(database))) &&
                      condition_ != Condition::healthy;
  forget_old_restarts(restarts_, now);
  forget_old_restarts(futile_restarts_, now);
  crashed_.run_while(view.is_owner() && database.state == ServerState::crashed && !database.in_recovery, now.instant());
  local_.may_restart =
      settings_.auto_failover && restarts_.size() < max_restarts && crashed_.has_run(settings_.local_timeout, now);

  not_streaming_.run_while(is_running_standby(database) && !database.streaming && is_owner_writable(view),
                           now.instant());
  local_.stalled = not_streaming_.has_run(wal_retrieve_retry_interval + settings_.node_timeout, now);
}

void LocalDatabase::control(const View& view, LeaseStatus lease, Effects& effects) {
  auto due = next_duty(view, local_, lease.right);
  const Version step = due ? due->phase_version : 0;
  const bool is_step_due = step != 0 && step != finished_step_.phase_version;
  if (duty_) {
    if (is_obsolete(*duty_, view, is_step_due) && !std::exchange(is_duty_cancelled_, true)) {
      effects.cancel_control_task = true;
    }
    return;
  }
  if (!due || (step != 0 && !is_step_due) || !view.now.has_reached(step == 0 ? retry_at_ : repeat_step_at_)) {
    return;
  }
  if (is_start_held_back_ && step == 0 && is_any<task::StartStandby, task::Rejoin>(due->task)) {
    return;
  }
  if (is_any<task::StartPrimary>(due->task) && step == 0) {
    if (local_.may_restart) {
      restarts_.push_back(view.now.instant());
    }
    if (std::exchange(has_failed_alive_, false)) {
      futile_restarts_.push_back(view.now.instant());
    }
    is_start_planned_ = is_primary_restarting(view.record);
    notifier_.note_start(view, local_, effects);
  }
  if (is_rebuild(due->task)) {
    rebuild_ = Rebuild{standing_order_};
    if (failures_ == 0 && view.record.primary.returning != settings_.self) {
      effects.events.push_back(announce::rebuild_begun(settings_.self, view.record.primary.owner));
      has_warned_of_rebuild_ = true;
    }
  }
  const bool needs_lease = is_any<task::StartPrimary, task::Promote>(due->task);
  start(std::move(*due), needs_lease ? lease.until : Instant::max(), effects);
}

void LocalDatabase::start(Duty duty, Instant not_after, Effects& effects) {
  local_.taking_role = is_any<task::StartPrimary, task::Promote>(duty.task);
  local_.being_rebuilt = is_rebuild(duty.task);
  local_.fenced_at = {};
  if (is_any<task::ShutDown>(duty.task)) {
    local_.awaiting_start = true;
  }
  is_duty_cancelled_ = false;
  effects.notes.push_back(fmt::format("About to {}.", to_string(duty.task)));
  effects.tasks.push_back({Lane::control, duty.task, not_after});
  duty_ = std::move(duty);
}

void LocalDatabase::order_vip(const View& view, LeaseStatus lease, Effects& effects) {
  if (settings_.vip.empty()) {
    return;
  }
  const auto hold = vip_duty(view, local_, lease.right, notifier_.has_failed());
  VipOrder order{hold, hold == true ? lease.until : Instant::min()};
  if (hold == false) {
    const bool was_due_to_go = vip_order_ && vip_order_->hold == false;
    const Instant closing_time = vip_closing_time(view, lease);
    order.not_after = was_due_to_go ? std::min(vip_order_->not_after, closing_time) : closing_time;
    order.refuses = refuses_vip_clients(view, local_, lease.right);
  }
  if (order != vip_order_) {
    vip_order_ = order;
    effects.vip = order;
  }
}

void LocalDatabase::report_step(const View& view) {
  const auto& operation = view.record.operation;
  if (!operation) {
    reported_step_ = finished_step_.phase_version == present_step(view.record) ? finished_step_ : reported_step_;
    return;
  }
  const bool is_giving_up_role =
      view.is_owner() && (operation->phase == Phase::deposing || operation->phase == Phase::shutting_down);
  if (view.is_owner() && operation->phase == Phase::deposing &&
      local_.fenced_at == view.record.members.at(settings_.self).revoked_at && !is_alive(local_.database)) {
    finished_step_ = {.phase_version = operation->phase_version, .ok = true};
  }
  // The role is not given up until the virtual IP is.
  if (!is_giving_up_role || !finished_step_.ok || !holds_vip_) {
    reported_step_ = finished_step_;
  }
}

void LocalDatabase::describe(const Record* record, Report& report) const {
  const Database& database = local_.database;
  const bool is_owner = record != nullptr && record->primary.owner == settings_.self;
  report.role = Role::idle;
  if (!settings_.has_database) {
    report.role = Role::witness;
  } else if (record != nullptr && may_write(*record, settings_.self)) {
    const bool is_promoting = is_in_phase(*record, Phase::promoting);
    const bool is_held_read_only = record->primary.is_disputed && database.in_recovery;
    const bool is_stopped_in_isolation = condition_ == Condition::isolated && !is_alive(database);
    const bool is_out = notifier_.has_failed() || database.suspended || is_held_read_only || is_stopped_in_isolation;
    report.role = is_promoting ? Role::promoting : (is_out ? Role::idle : Role::primary);
  } else if (!is_owner && local_.monitoring && database.in_recovery && !needs_rejoin(local_)) {
    report.role = Role::standby;
  }
  report.condition = settings_.has_database ? condition_ : Condition::healthy;
  report.database = database;
  // No observation shows it yet, and nobody may count on its staying down.
  if (local_.taking_role && has_stepped_down(database) && !(record != nullptr && record->operation)) {
    report.database.state = ServerState::starting;
    report.database.in_recovery = false;
  }
  report.diverged = local_.diverged;
  report.rebuild = rebuild_;
  report.stalled = local_.stalled;
  report.promoted_by_hand = local_.promoted_by_hand;
  report.can_start = can_start();
  report.should_run = local_.should_run;
  report.forked_standbys = forks_.forked();
  report.hindrance = notifier_.hindrance();
  if (report.hindrance.empty() && record != nullptr && record->primary.owner == settings_.self && !duty_) {
    report.hindrance = start_failure_;
  }
  const bool has_failed_to_return = rebuild_ && rebuild_->ending == Ending::cancelled && !local_.monitoring;
  if (report.hindrance.empty() && has_failed_to_return && is_down(database) && !local_.diverged) {
    report.hindrance = fmt::format("{} could not be made a standby: {}", settings_.self, rebuild_->detail);
  }
  if (report.planned) {
    report.planned->start_failure = is_owner ? start_failure_ : standby_start_failure_;
  }
  report.vip = settings_.vip;
  report.holds_vip = holds_vip_;
  report.step = reported_step_;
}

}  // namespace efm::core
