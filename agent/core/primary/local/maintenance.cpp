#include "core/primary/local/maintenance.h"

#include <algorithm>
#include <utility>

#include "core/cluster/node.h"
#include "core/model/commit_rule.h"
#include "core/primary/announcements.h"

namespace efm::core {
namespace {

constexpr Duration slot_period = std::chrono::seconds{10};

// Two nodes cannot record anything without each other, and need not: every election consults the primary's agent and
// the only standby. That ends where the standby could reset the primary and go on alone.
bool may_weaken_unrecorded(const Record& record) {
  const bool has_departed = std::ranges::any_of(
      record.members, [](const auto& member) { return member.second.presence == Presence::departed; });
  return record.members.size() <= 2 && record.primary.commit_rule.outsiders.empty() &&
         (has_departed || !has_reset_methods(reset_plan(record)));
}

// From where `node` would need WAL. A primary that is replaced is rewound to its last checkpoint.
Lsn needed_position(const View& view, const NodeName& node, const Member& member) {
  const Report* report = view.report_of(node);
  if (report == nullptr || report->database.state != ServerState::running) {
    return {};
  }
  if (node == view.record.primary.owner) {
    return report->database.redo;
  }
  return member.in_lineage ? report->database.wal.received : Lsn{};
}

}  // namespace

task::KeepSlots plan_slots(const View& view) {
  const Record& record = view.record;
  const Settings& settings = view.settings;
  task::KeepSlots plan{.create = view.is_owner() || is_on_priority_list(record, settings.self)};
  for (const auto& [node, member] : record.members) {
    if (settings.keep_slots && member.has_database && node != settings.self) {
      plan.members[node] = needed_position(view, node, member);
    }
  }
  if (settings.mirror_slots_period > Duration{} && !view.is_owner() && is_owner_writable(view)) {
    plan.mirrored = view.owner_report()->database.physical_slots;
  }
  return plan;
}

std::size_t wanted_acknowledgements(const Settings& settings, std::size_t present, std::size_t available) {
  if (available >= present) {
    const bool may_raise = settings.lower_acknowledgements && settings.max_acknowledgements && present > 0;
    return may_raise ? std::max(present, std::min(available, *settings.max_acknowledgements)) : present;
  }
  if (settings.lower_acknowledgements && available > 0) {
    return available;
  }
  if (settings.give_up_synchronous) {
    return 0;
  }
  return settings.lower_acknowledgements ? 1 : present;
}

void Maintenance::on_result(const TaskResult& result, const Settings& settings, Effects& effects) {
  const Task task = std::exchange(running_, std::nullopt).value();
  if (applier_.is_busy()) {
    applier_.on_result(result, settings, effects);
  } else if (const auto* change = std::get_if<task::SetSynchronousStandbys>(&task)) {
    wanted_.reset();
    effects.events.push_back(result.outcome == Outcome::done
                                 ? announce::synchronous_changed(setting_before_, change->value)
                                 : announce::task_failed(settings.self, to_string(task), result.detail));
  } else if (std::exchange(slot_trouble_, result.detail) != result.detail && !result.detail.empty()) {
    effects.events.push_back(announce::slot_trouble(settings.self, result.detail));
  }
}

void Maintenance::decide(const View& view, const LocalState& local, Effects& effects) {
  const bool is_calm = !view.record.operation && !view.record.primary.owner.empty() && local.monitoring &&
                       local.database.state == ServerState::running;
  if (auto change = applier_.decide(view, local, !running_, effects)) {
    start(std::move(*change), effects);
  }
  const bool is_unmanaged = view.settings.synchronous_mode == SynchronousMode::unmanaged;
  const bool is_primary = view.is_owner() && !local.database.in_recovery;
  if (is_unmanaged && is_calm && is_primary && !is_hands_off(view.record)) {
    adjust_acknowledgements(view, local.database, effects);
  } else {
    last_available_.reset();
    wanted_.reset();
    requested_.reset();
  }
  if (is_calm && !running_) {
    keep_slots(view, local, effects);
  }
}

void Maintenance::keep_slots(const View& view, const LocalState& local, Effects& effects) {
  const Settings& settings = view.settings;
  const bool mirrors = settings.mirror_slots_period > Duration{};
  if ((!settings.keep_slots && !mirrors && has_dropped_slots_) || needs_rejoin(local)) {
    return;
  }
  task::KeepSlots plan = plan_slots(view);
  NodeSet members = nodes_where(plan.members, [&](const NodeName&, Lsn) { return plan.create; });
  const Duration period = mirrors ? std::min(slot_period, settings.mirror_slots_period) : slot_period;
  if (members != slot_members_ || view.now.has_reached(slots_kept_at_ + period)) {
    slot_members_ = std::move(members);
    slots_kept_at_ = view.now.instant();
    has_dropped_slots_ = !settings.keep_slots;
    start(std::move(plan), effects);
  }
}

void Maintenance::adjust_acknowledgements(const View& view, const Database& database, Effects& effects) {
  const Settings& settings = view.settings;
  const CommitRule rule = parse_commit_rule(database.synchronous_standby_names);
  // Progress shows only between two observations of the server.
  const Duration period = std::max(settings.node_timeout / 2, 2 * settings.local_period);
  if (rule.count > 0 && view.now.has_reached(counted_at_ + period)) {
    counted_at_ = view.now.instant();
    const std::size_t available = count_standbys_keeping_up(rule, database);
    // Two counts in a row must agree, so that a standby's restart changes nothing.
    wanted_.reset();
    if (std::exchange(last_available_, available) == available) {
      wanted_ = wanted_acknowledgements(settings, rule.count, available);
      const bool is_blocked = available < *wanted_;
      if (!std::exchange(was_blocked_, is_blocked) && is_blocked) {
        effects.events.push_back(announce::writes_blocked(*wanted_, available));
      }
    }
  }
  if (!wanted_ || *wanted_ == rule.count || rule.count == 0) {
    requested_.reset();
    return;
  }

  const bool is_weaker = *wanted_ < rule.count;
  requested_ = is_weaker ? wanted_ : std::nullopt;
  const Record& record = view.record;
  if (!running_ && (!is_weaker || may_weaken_unrecorded(record) || record.primary.commit_rule.count <= *wanted_)) {
    setting_before_ = database.synchronous_standby_names;
    start(task::SetSynchronousStandbys{with_count(setting_before_, *wanted_)}, effects);
  }
}

// A standby whose node has died stays in pg_stat_replication for a minute, so it is judged by its progress.
std::size_t Maintenance::count_standbys_keeping_up(const CommitRule& rule, const Database& database) {
  std::size_t count = 0;
  std::map<std::string, Lsn> senders;
  for (const WalSender& sender : database.senders) {
    if (sender.state != "streaming" || !counts_towards(rule, sender.application_name)) {
      continue;
    }
    const std::string key = sender.application_name + "@" + sender.client_address;
    const auto before = counted_senders_.find(key);
    const bool has_moved = before == counted_senders_.end() || sender.flushed > before->second;
    count += has_moved || sender.flushed >= counted_position_ ? 1 : 0;
    senders[key] = sender.flushed;
  }
  counted_senders_ = std::move(senders);
  counted_position_ = database.wal.received;
  return count;
}

void Maintenance::start(Task task, Effects& effects) {
  effects.tasks.push_back({Lane::maintenance, task});
  running_ = std::move(task);
}

}  // namespace efm::core
