#include "core/primary/synchronous/applier.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/quorum.h"
#include "core/primary/announcements.h"
#include "core/primary/synchronous/orders.h"

namespace efm::core {

std::optional<task::SetSynchronousStandbys> SynchronousApplier::decide(const View& view, const LocalState& local,
                                                                       bool may_start, Effects& effects) {
  const Record& record = view.record;
  const Database& database = local.database;
  const bool is_managed = view.settings.synchronous_mode != SynchronousMode::unmanaged && local.monitoring &&
                          !record.operation && !record.primary.owner.empty();
  const bool is_primary = is_managed && view.is_owner() && is_running_primary(database);
  watching_.run_while(is_primary, view.now.instant());
  report_.is_sure = watching_.has_run(view.settings.node_timeout + view.settings.local_period, view.now);
  if (is_primary) {
    watch_standbys(view, database);
    warn(view, database, effects);
    // This observation began after the task had ended.
    if (report_.in_force != carried_out_) {
      report_.in_force = carried_out_;
      report_.position = database.wal.received;
    }
  } else if (!view.is_owner() || is_down(database)) {
    standbys_.clear();
    report_.keeping_up.clear();
  }

  if (!is_managed || !may_start || is_hands_off(record) || !view.now.has_reached(next_try_)) {
    return std::nullopt;
  }
  std::optional<task::SetSynchronousStandbys> change;
  if (is_primary) {
    change = change_as_owner(view, database, effects);
  } else if (!view.is_owner() && is_running_standby(database) && !needs_rejoin(local) &&
             database.synchronous_standby_names != standby_value(record, view.settings.self)) {
    running_ = 0;
    change = {.value = standby_value(record, view.settings.self),
              .await_checkpointer = database.synchronous_standby_names.empty()};
  }
  if (change) {
    next_try_ = view.now.after(has_failed_ ? view.settings.node_timeout : view.settings.heartbeat_interval());
  }
  return change;
}

std::optional<task::SetSynchronousStandbys> SynchronousApplier::change_as_owner(const View& view,
                                                                                const Database& database,
                                                                                Effects& effects) {
  const Record& record = view.record;
  const SynchronousSet& set = record.primary.synchronous;
  if (set.version == 0 || set.epoch != record.primary.epoch) {
    return std::nullopt;
  }
  const bool is_alone = is_indispensable(view) && !hears_majority(view);
  const bool is_blocked = report_.is_sure && report_.keeping_up.empty() && !database.synchronous_standby_names.empty();
  if (view.settings.synchronous_mode == SynchronousMode::on && is_alone && is_blocked) {
    if (std::exchange(report_.abandoned, set.version) != set.version) {
      effects.events.push_back(announce_asynchronous(view.settings.self));
    }
    running_ = 0;
    return task::SetSynchronousStandbys{};
  }
  // An order that was abandoned, by this run or an earlier one, may be settled on a proof that no longer holds.
  const bool is_void = set.run != view.members.at(view.settings.self).run || set.version == report_.abandoned;
  if (set.settled || is_void || (set.version == carried_out_ && database.synchronous_standby_names == set.value)) {
    return std::nullopt;
  }
  running_ = set.version;
  carried_out_ = report_.in_force = 0;
  const bool is_synchronous = !set.value.empty();
  return task::SetSynchronousStandbys{.value = set.value,
                                      .await_senders = is_synchronous,
                                      .await_checkpointer = is_synchronous && record.primary.commit_rule.count == 0};
}

void SynchronousApplier::on_result(const TaskResult& result, const Settings& settings, Effects& effects) {
  const Version order = std::exchange(running_, std::nullopt).value();
  const bool is_done = result.outcome == Outcome::done;
  carried_out_ = is_done ? order : 0;
  if (is_done) {
    effects.notes.push_back(result.detail);
  } else if (!has_failed_) {
    effects.events.push_back(
        announce::task_failed(settings.self, to_string(Task{task::SetSynchronousStandbys{}}), result.detail));
  }
  has_failed_ = !is_done;
}

// A standby whose node has died stays in pg_stat_replication for a minute, so it is judged by its progress.
void SynchronousApplier::watch_standbys(const View& view, const Database& database) {
  const Instant now = view.now.instant();
  const Duration patience = view.settings.node_timeout + view.settings.local_period;
  std::erase_if(standbys_, [&](const auto& standby) { return !view.record.members.contains(standby.first); });
  report_.keeping_up.clear();
  for (const auto& [node, member] : view.record.members) {
    std::optional<Lsn> flushed;
    for (const WalSender& sender : database.senders) {
      if (sender.state == "streaming" && sender.application_name == member.application_name) {
        flushed = std::max(flushed.value_or(Lsn{}), sender.flushed);
      }
    }
    const auto known = standbys_.find(node);
    if (flushed && (known == standbys_.end() || *flushed > known->second.flushed || *flushed >= known->second.goal)) {
      standbys_[node] = {*flushed, database.wal.received, now};
    }
    if (standbys_.contains(node) && !view.now.has_reached(standbys_.at(node).kept_up_at + patience)) {
      report_.keeping_up.insert(node);
    }
  }
}

void SynchronousApplier::warn(const View& view, const Database& database, Effects& effects) {
  const NodeSet& listed = view.record.primary.synchronous.listed;
  const bool can_degrade = view.settings.synchronous_mode == SynchronousMode::on && !is_hands_off(view.record) &&
                           (is_indispensable(view) || hears_majority(view));
  const bool is_blocked =
      report_.is_sure && !can_degrade && !database.synchronous_standby_names.empty() &&
      std::ranges::none_of(listed, [&](const NodeName& node) { return report_.keeping_up.contains(node); });
  if (!std::exchange(was_blocked_, is_blocked) && is_blocked) {
    effects.events.push_back({Level::severe, "writes_blocked", "Commits are waiting for standbys",
                              fmt::format("No synchronous standby keeps up with {}.", view.settings.self),
                              "Commits wait until one does.", "Bring a standby back."});
  }
}

}  // namespace efm::core
