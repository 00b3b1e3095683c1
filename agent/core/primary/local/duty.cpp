#include "core/primary/local/duty.h"

#include <algorithm>

#include "core/primary/failover/evidence.h"
#include "core/primary/failover/lag.h"
#include "core/primary/local/hindrance.h"
#include "core/primary/rebuild/cloning.h"
#include "core/services/followers.h"

namespace efm::core {
namespace {

bool is_managed(const View& view, const LocalState& local) {
  return view.settings.has_database && local.database.state != ServerState::unknown &&
         !is_foreign(view.record, local.database);
}

bool can_take_writes(const LocalState& local) {
  return local.taking_role || is_leaving_recovery(local.database);
}

// A candidate leaves the lineage when it gets the role, and loses the role only by a revocation.
bool may_be_deposed_candidate(const View& view, const LocalState& local) {
  const Member& member = view.record.members.at(view.settings.self);
  return local.found_detached && !member.in_lineage && member.revoked_at != Epoch{};
}

bool would_start_writable(const LocalState& local) {
  const Database& database = local.database;
  const bool has_data = !database.rebuilding && database.system_id != 0;
  return has_data && is_down(database) && !database.in_recovery && !local.was_marked;
}

std::optional<FenceCause> owner_fence_cause(const View& view, const LocalState& local, Right right) {
  const Record& record = view.record;
  const bool is_exposed = can_take_writes(local) || local.found_detached || would_start_writable(local);
  if (!may_write(record, view.settings.self)) {
    // A candidate that is still in recovery is stopped too: its promotion may be pending.
    const bool is_proved =
        record.operation.value().owner_stopped || local.fenced_at == record.members.at(view.settings.self).revoked_at;
    return is_exposed || !is_proved ? std::optional{FenceCause::deposed} : std::nullopt;
  }
  if (record.primary.is_disputed && !is_hands_off(record) && is_exposed) {
    return FenceCause::disputed;
  }
  if (local.database.suspended && local.is_overdue) {
    return FenceCause::isolated;
  }
  // A guarded server holds its commits back, so a lease that returns has cost a pause and not a crash.
  const bool holds_commits = local.is_guarded && is_alive(local.database);
  if (right == Right::lapsed && view.settings.stop_isolated_primary && is_exposed && !holds_commits) {
    return FenceCause::isolated;
  }
  if (right != Right::held && local.awaiting_start && would_start_writable(local) && !is_hands_off(record)) {
    return FenceCause::unconfirmed;
  }
  const bool is_stopping_primary = local.database.state == ServerState::stopping && !local.database.in_recovery;
  const bool is_told_to_stop = record.operation || local.has_order;
  if (!is_told_to_stop && is_stopping_primary && local.database.marked && local.awaiting_start) {
    return FenceCause::half_stopped;
  }
  return std::nullopt;
}

bool is_another_writable(const View& view) {
  return std::ranges::any_of(view.members, [&](const auto& voice) {
    const Database& database = voice.second.report->database;
    return voice.first != view.settings.self && is_running_primary(database) && !is_foreign(view.record, database) &&
           !voice.second.late;
  });
}

// The promotion's own lease may have lapsed for a moment, or its host may have booted.
// A server that was promoted by hand may have been stopped half way, so it is promoted once more.
Task promotion_task(const Record& record, const Operation& operation, const Database& database) {
  if ((database.marked && !operation.was_promoted) || (is_down(database) && !database.in_recovery)) {
    return task::StartPrimary{};
  }
  const bool has_all_wal = operation.kind != OperationKind::failover && operation.passed_over.empty();
  if (is_down(database)) {
    return task::StartStandby{};
  }
  return task::Promote{record.primary.synchronous.value, has_all_wal, !forked_members(record).empty()};
}

task::PrepareHandover preparation_task(const View& view, const NodeName& candidate) {
  const Member* member = find_member(view.record, candidate);
  const Report* report = view.report_of(candidate);
  const bool is_fed_by_owner = member != nullptr && report != nullptr && member->cascades_from.empty();
  return {.candidate = candidate, .sender_name = is_fed_by_owner ? report->database.application_name : ""};
}

std::optional<Task> owner_part(const View& view, const Operation& operation, const LocalState& local, Right right) {
  if (operation.phase == Phase::checkpointing) {
    const bool is_last_step = affected_followers(view.record, operation.candidate).running.empty();
    if (operation.stops_followers && !is_last_step) {
      return std::nullopt;
    }
    task::PrepareHandover task = preparation_task(view, operation.candidate);
    task.run_script = operation.run_scripts && is_last_step;
    return task;
  }
  if (operation.phase == Phase::shutting_down && local.may_shut_down) {
    return task::ShutDown{};
  }
  if (operation.phase == Phase::promoting && right == Right::held) {
    return promotion_task(view.record, operation, local.database);
  }
  return std::nullopt;
}

task::ClearTheWay clearing_task(const View& view, const Operation& operation) {
  task::ClearTheWay task{.old_primary = view.record.primary.owner,
                         .run_script = operation.run_scripts,
                         .rescue_source = operation.rescue_source,
                         .must_rescue = operation.must_rescue && !operation.accept_data_loss};
  // The old primary's files have the last word, also where its agent has reported no more than the candidate holds.
  if (task.rescue_source.empty() && !operation.was_promoted && can_rescue_wal(view)) {
    task.rescue_source = task.old_primary;
  }
  return task;
}

std::optional<Task> standby_part(const View& view, const Operation& operation, const LocalState& local) {
  if (operation.phase == Phase::detaching) {
    const bool counts =
        local.monitoring && is_running_standby(local.database) && view.record.members.at(view.settings.self).in_lineage;
    const bool is_asynchronous =
        view.record.primary.commit_rule.count == 0 && view.settings.synchronous_mode == SynchronousMode::unmanaged;
    return counts ? std::optional<Task>{task::Detach{.may_stay_attached = is_asynchronous}} : std::nullopt;
  }
  if (operation.candidate != view.settings.self) {
    return std::nullopt;
  }
  switch (operation.phase) {
    case Phase::checkpointing:
      return task::HastenReplay{};
    case Phase::handing_over:
      return task::AwaitLastRecord{operation.position};
    case Phase::catching_up:
      return task::CatchUp{operation.wal_source, operation.position};
    case Phase::fencing:
      return clearing_task(view, operation);
    default:
      return std::nullopt;
  }
}

std::optional<Task> owner_task(const View& view, const LocalState& local, Right right) {
  const Database& database = local.database;
  if (!is_start_due(local)) {
    return std::nullopt;
  }
  // The DBA needs to read both sides in order to choose. With an upstream it would take in the other side's WAL.
  if (view.record.primary.is_disputed) {
    const bool can_be_read = is_down(database) && database.marked && database.upstream.empty();
    return can_be_read ? std::optional<Task>{task::StartStandby{}} : std::nullopt;
  }
  if (right == Right::held && !is_another_writable(view) && !start_obstacle(view, local)) {
    return task::StartPrimary{};
  }
  return std::nullopt;
}

// A slot that the DBA has made with failover = true is the wish that it should survive.
bool lacks_slot_copies(const View& view, const Database& database) {
  const bool should_copy = view.settings.auto_reconfigure && is_on_priority_list(view.record, view.settings.self);
  return should_copy && !database.copies_slots && is_owner_writable(view) &&
         view.owner_report()->database.has_failover_slots;
}

// A receiver writes its upstream's last segment over its own, which would destroy what only this standby holds.
bool must_stay_apart(const View& view, const LocalState& local) {
  return !local.promoted_by_hand && !needs_rejoin(local) &&
         (holds_other_history(view, local) || is_ahead_of_stopped_owner(view, view.settings.self));
}

// Whom a standby's WAL can be compared with before it streams: an owner that runs.
NodeName comparable_owner(const View& view) {
  const Report* owner = view.owner_report();
  return owner != nullptr && owner->database.state == ServerState::running ? view.record.primary.owner : NodeName{};
}

std::optional<Task> reattachment(const View& view) {
  const Report* owner = view.owner_report();
  const bool is_about_to_show =
      owner != nullptr && (owner->database.state == ServerState::starting || owner->database.is_measuring);
  return is_about_to_show ? std::nullopt : std::optional<Task>{task::Reattach{comparable_owner(view)}};
}

// All that is done to a standby even during a pause, since that is when primaries are restored.
std::optional<Task> protective_task(const View& view, const LocalState& local) {
  const Database& database = local.database;
  if (view.is_owner() || !is_running_standby(database) || database.promoting || needs_rejoin(local)) {
    return std::nullopt;
  }
  if (must_stay_apart(view, local)) {
    return database.upstream.empty() ? std::nullopt : std::optional<Task>{task::Detach{}};
  }
  return database.detached && !local.promoted_by_hand ? reattachment(view) : std::nullopt;
}

std::optional<Task> follower_task(const View& view, const LocalState& local) {
  const Database& database = local.database;
  const NodeName& owner = view.record.primary.owner;
  if (holds_other_history(view, local) || must_stay_apart(view, local)) {
    return protective_task(view, local);
  }
  if (needs_rejoin(local)) {
    const bool can_begin = rejoins_by_itself(view, local) && is_owner_writable(view);
    return can_begin ? std::optional<Task>{rejoin_task(view)} : std::nullopt;
  }
  // Whatever mends the agent's role or password can reach this server only in the WAL.
  const bool is_locked_out = database.state == ServerState::refusing && !database.promoting && !local.promoted_by_hand;
  if (is_locked_out && database.detached && is_owner_writable(view)) {
    return reattachment(view);
  }
  if (!local.monitoring || !is_running_standby(database)) {
    return std::nullopt;
  }
  // A standby that holds its replay back connects only when it needs more WAL.
  const bool is_held_back = database.delayed || database.replay_paused;
  const bool follows_owner = database.upstream == owner && (database.streaming || is_held_back);
  if (view.settings.auto_reconfigure && view.record.members.at(view.settings.self).must_follow && !follows_owner) {
    return task::Follow{owner};
  }
  if (database.detached) {
    return reattachment(view);
  }
  // Left alone it would try again only after some seconds, and synchronous commits would wait for that.
  const bool has_primary_restarted = has_turn(view.record.planned, owner) && is_owner_writable(view) &&
                                     is_in_stage(view.record.planned, RestartStage::catching_up);
  if (view.settings.auto_reconfigure && has_primary_restarted && database.upstream == owner && !follows_owner &&
      !database.has_host_list) {
    return task::Follow{owner};
  }
  // Follow gives it its application.name, without which it cannot be listed as synchronous.
  if (follows_owner && database.has_default_name && view.settings.synchronous_mode != SynchronousMode::unmanaged) {
    return task::Follow{owner};
  }
  if (follows_owner && lacks_slot_copies(view, database)) {
    return task::Follow{.upstream = owner, .copy_slots = true};
  }
  // Its upstream is lost, or it has diverged. A standby with no upstream at all is as the DBA made it.
  if (view.settings.auto_reconfigure && local.stalled && !follows_owner && !database.upstream.empty()) {
    return task::Follow{owner};
  }
  return std::nullopt;
}

// After efmctl adopt. The old data is moved aside and not rewound, since the DBA may yet want what it holds. And any
// backup is from before.
std::optional<Task> ordered_rebuild(const View& view, const LocalState& local) {
  const Record& record = view.record;
  const bool is_ordered = find_standing_order(record, view.settings.self) != nullptr && !local.was_rebuilt;
  if (!is_ordered || view.is_owner() || record.operation || is_hands_off(record) || !is_owner_writable(view)) {
    return std::nullopt;
  }
  const NodeName& owner = record.primary.owner;
  const CloneMethod method{.uses_base_backup = true};
  if (is_foreign(record, local.database) || holds_other_history(view, local)) {
    return task::Clone{.primary = owner, .borrowed = borrowed_settings(view), .method = method, .is_automatic = true};
  }
  return task::Rejoin{.primary = owner, .borrowed = borrowed_settings(view), .may_clone = true, .method = method};
}

}  // namespace

std::optional<FenceCause> fence_cause(const View& view, const LocalState& local, Right right) {
  const Record& record = view.record;
  if (!is_managed(view, local) || record.primary.owner.empty() || local.being_rebuilt) {
    return std::nullopt;
  }
  if (view.is_owner()) {
    return owner_fence_cause(view, local, right);
  }
  // During a pause the DBA may move the role by hand, though never make a second primary.
  const bool may_be_adopted = (is_hands_off(record) || record.protection == Protection::resuming) &&
                              !record.members.at(view.settings.self).was_replaced;
  if (may_be_adopted && !is_owner_writable(view) && !local.taking_role) {
    return std::nullopt;
  }
  const bool is_exposed =
      can_take_writes(local) || may_be_deposed_candidate(view, local) || would_start_writable(local);
  return is_exposed ? std::optional{FenceCause::not_owner} : std::nullopt;
}

bool may_wake(const View& view, const LocalState& local, Right right) {
  const bool has_right = right == Right::held || view.record.protection == Protection::waived;
  const bool is_suspended = local.database.suspended || local.was_suspended;
  return is_suspended && may_write(view.record, view.settings.self) && has_right && !is_another_writable(view);
}

std::optional<Duty> next_duty(const View& view, const LocalState& local, Right right) {
  const Record& record = view.record;
  const Database& database = local.database;
  if (const auto task = ordered_rebuild(view, local)) {
    return Duty{*task};
  }
  if (!is_managed(view, local) || database.suspended) {
    return std::nullopt;
  }
  // The start that follows a planned stop needs no order, so that a lost majority does not prevent it.
  if (local.has_order) {
    if (is_primary_restarting(record) && !local.may_shut_down) {
      return std::nullopt;
    }
    const bool is_preparing = is_in_stage(record.planned, RestartStage::checkpointing);
    return Duty{is_preparing ? Task{task::PrepareHandover{}} : Task{task::ShutDown{}}, record.planned.stage_version};
  }
  if (is_hands_off(record)) {
    const auto task = protective_task(view, local);
    return task ? std::optional{Duty{*task}} : std::nullopt;
  }
  const bool is_plain_standby = !view.is_owner() && database.in_recovery && !needs_rejoin(local);
  if (is_plain_standby && is_down(database) && local.awaiting_start && local.should_run) {
    const Report* owner = view.owner_report();
    const bool knows_owner = owner != nullptr && owner->database.state != ServerState::unknown;
    return knows_owner || local.has_listened ? std::optional{Duty{standby_start(view)}} : std::nullopt;
  }
  if (record.primary.owner.empty()) {
    return std::nullopt;
  }
  if (const auto& operation = record.operation) {
    const auto part =
        view.is_owner() ? owner_part(view, *operation, local, right) : standby_part(view, *operation, local);
    return part ? std::optional{Duty{*part, operation->phase_version}} : std::nullopt;
  }
  const auto task = view.is_owner() ? owner_task(view, local, right) : follower_task(view, local);
  return task ? std::optional{Duty{*task}} : std::nullopt;
}

std::optional<bool> vip_duty(const View& view, const LocalState& local, Right right, bool has_failed) {
  const Record& record = view.record;
  if (record.primary.owner.empty()) {
    return std::nullopt;
  }
  if (!view.is_owner()) {
    return is_hands_off(record) && !is_owner_writable(view) ? std::nullopt : std::optional{false};
  }
  if (record.planned.stop && is_down(local.database)) {
    return false;
  }
  const bool is_handing_over = is_in_phase(record, Phase::shutting_down) && local.may_shut_down;
  // A server on a failing disk that nobody can replace is better than none.
  const bool limps_on = local.database.has_disk_fault && is_running_primary(local.database);
  // The DBA has moved the role by hand, and its adoption waits for the address.
  if (record.protection != Protection::on && has_stepped_down(local.database) && is_another_writable(view)) {
    return false;
  }
  const bool has_role = may_write(record, view.settings.self) && !is_handing_over && right != Right::lapsed;
  if (!has_role || (has_failed && !limps_on)) {
    return false;
  }
  const bool may_add = right == Right::held || record.protection == Protection::waived;
  // A server that turns its agent away, say for want of a connection, still serves its clients.
  const bool answers = local.database.state == ServerState::running || local.database.state == ServerState::refusing;
  const bool is_serving = answers && !local.database.in_recovery && !is_foreign(record, local.database);
  return may_add && is_serving && !is_hands_off(record) ? std::optional{true} : std::nullopt;
}

Instant vip_closing_time(const View& view, LeaseStatus lease) {
  const bool has_right = view.is_owner() && lease.right != Right::lapsed;
  return has_right ? std::min(lease.until, view.now.after(view.settings.lateness())) : Instant::min();
}

bool refuses_vip_clients(const View& view, const LocalState& local, Right right) {
  const bool may_resume = view.is_owner() && right == Right::lapsed && is_alive_as_primary(local.database);
  return !may_resume && std::ranges::none_of(view.members, [&](const auto& voice) {
    const Report& report = *voice.second.report;
    return voice.first != view.settings.self && report.holds_vip && report.vip == view.settings.vip;
  });
}

task::StartStandby standby_start(const View& view) {
  return {comparable_owner(view)};
}

task::Rejoin rejoin_task(const View& view) {
  const PrimaryRole& role = view.record.primary;
  return {.primary = role.owner,
          .borrowed = borrowed_settings(view),
          .prefer_borrowed = role.returning == view.settings.self && !role.settings_source.empty(),
          .may_rewind = view.settings.auto_rewind,
          .may_clone = view.settings.auto_basebackup,
          .method = choose_clone_method(view)};
}

UpstreamSettings borrowed_settings(const View& view) {
  const PrimaryRole& role = view.record.primary;
  std::vector<NodeName> lenders{role.settings_source, role.owner};
  // The owner's were last in use before its promotion, which only the node that it has replaced can take for recent.
  const bool was_owner = role.returning == view.settings.self || view.report_of(view.settings.self)->database.marked;
  lenders.insert(lenders.end() - (was_owner ? 0 : 1), role.priority.begin(), role.priority.end());
  for (const NodeName& lender : lenders) {
    const Report* report = view.report_of(lender);
    if (lender != view.settings.self && report != nullptr && !report->database.upstream_settings.conninfo.empty()) {
      return report->database.upstream_settings;
    }
  }
  return {};
}

}  // namespace efm::core
