// The LocalDatabase's ways of keeping a server from taking writes: it suspends one whose lease may return, and kills
// any other.
#include <utility>

#include "core/primary/announcements.h"
#include "core/primary/local/local_database.h"

namespace efm::core {
namespace {

constexpr Duration remark_after = std::chrono::seconds{1};

}  // namespace

// A server that is being started, promoted or stopped cannot be left half way.
bool LocalDatabase::can_suspend() const {
  const Database& database = local_.database;
  const bool is_being_changed = local_.taking_role || (duty_ && stops_or_starts(duty_->task));
  const bool is_changing =
      is_being_changed || database.state == ServerState::starting || database.state == ServerState::stopping;
  return may_suspend_ && !local_.is_overdue && is_alive_as_primary(database) && !is_changing;
}

void LocalDatabase::fence(const View& view, FenceCause cause, Effects& effects) {
  if (duty_ && !std::exchange(is_duty_cancelled_, true)) {
    effects.cancel_control_task = true;
  }
  const bool suspends = cause == FenceCause::isolated && can_suspend();
  if (fence_ || (suspends && local_.was_suspended && local_.database.suspended)) {
    return;
  }
  const bool is_urgent = local_.taking_role || is_alive(local_.database);
  const Epoch revocation = view.record.members.at(settings_.self).revoked_at;
  const bool owes_proof = cause == FenceCause::deposed && local_.fenced_at != revocation;
  if (!view.now.has_reached(fenced_at_ + (is_urgent || owes_proof ? shortest_pause : remark_after))) {
    return;
  }
  fence_ = RunningFence{.task = suspends ? Task{task::Suspend{}} : Task{task::Fence{}},
                        .cause = cause,
                        .revocation = revocation,
                        .is_proof = !duty_,
                        .stops_writer = is_alive_as_primary(local_.database),
                        .was_suspended = local_.was_suspended,
                        .was_owner = view.is_owner(),
                        .owner = view.record.primary.owner};
  effects.tasks.push_back({Lane::fence, fence_->task});
  notifier_.note_fence_begun(cause, effects);
}

// It shares the fence's lane, so it can never overtake a kill.
void LocalDatabase::wake(const View& view, Instant not_after, Effects& effects) {
  if (view.now.has_reached(woken_at_ + shortest_pause)) {
    fence_ = RunningFence{.task = task::Wake{}};
    effects.tasks.push_back({Lane::fence, task::Wake{}, not_after});
  }
}

void LocalDatabase::on_fence_result(const TaskResult& result, Instant now, Effects& effects) {
  const RunningFence fence = std::exchange(fence_, std::nullopt).value();
  const bool is_done = result.outcome == Outcome::done;
  health_.forgive();
  health_.observe(local_.database, now);
  if (result.outcome != Outcome::expired) {
    notifier_.note_fence(settings_.self, fence.task, is_done, result.detail, effects);
  }
  if (is_any<task::Wake>(fence.task)) {
    woken_at_ = now;
    if (is_done) {
      local_.was_suspended = false;
      effects.events.push_back(announce::primary_woken(settings_.self));
    }
    return;
  }
  fenced_at_ = now;
  if (is_done && is_any<task::Suspend>(fence.task) && is_alive(local_.database)) {
    if (!std::exchange(local_.was_suspended, true)) {
      effects.events.push_back(announce::primary_suspended(settings_.self, settings_.longest_suspension()));
      effects.hooks.push_back({HookKind::primary_isolated, settings_.self});
    }
  } else if (is_done) {
    note_kill(fence, effects);
  }
}

void LocalDatabase::note_kill(const RunningFence& fence, Effects& effects) {
  local_.was_marked = local_.database.marked;
  local_.awaiting_start = fence.was_owner || !local_.database.marked;
  if (fence.is_proof && fence.cause == FenceCause::deposed) {
    local_.fenced_at = fence.revocation;
  }
  if (fence.stops_writer && fence.cause == FenceCause::isolated) {
    effects.events.push_back(announce::primary_isolated(settings_.self, true));
    if (!fence.was_suspended) {
      effects.hooks.push_back({HookKind::primary_isolated, settings_.self});
    }
  } else if (fence.stops_writer && fence.cause == FenceCause::not_owner && !fence.was_suspended) {
    effects.events.push_back(announce::second_primary_stopped(settings_.self, fence.owner));
  }
}

}  // namespace efm::core
