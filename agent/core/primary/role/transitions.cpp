#include "core/primary/role/transitions.h"

#include <fmt/core.h>

#include "core/primary/announcements.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/preference.h"
#include "core/primary/role/primary_role.h"

#include "core/cluster/announcements.h"
#include "core/cluster/node.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/synchronous/orders.h"

namespace efm::core {
namespace {

void report_lost_slots(const View& view, Draft& draft, const Operation& operation) {
  std::set<std::string> lost = std::exchange(draft.next.primary.logical_slots, {});
  if (const Report* owner = view.owner_report()) {
    std::erase_if(lost, [&](const std::string& slot) { return owner->database.logical_slots.contains(slot); });
  }
  if (!lost.empty()) {
    draft.events.push_back({Level::severe, "logical_slots_lost",
                            fmt::format("Logical replication slots are missing on {}", operation.candidate),
                            fmt::format("These slots were only on {}: {}.", operation.old_primary, to_string(lost)),
                            "Nothing: a slot that is made now would skip changes.",
                            "Make them anew and resynchronise their consumers. From PostgreSQL 17 on, a slot with "
                            "failover = true survives."});
  }
}

bool may_old_primary_lack_commits(const Record& record) {
  const Operation& operation = record.operation.value();
  return operation.cannot_return ||
         (record.primary.owner != operation.old_primary && may_candidate_have_commits(record));
}

// However it has ended, so that the script can undo what script.pre.switchover did.
void run_post_switchover_hook(Draft& draft, const Operation& operation) {
  if (operation.kind != OperationKind::failover && operation.run_scripts) {
    draft.hooks.push_back({HookKind::post_switchover, draft.next.primary.owner, operation.old_primary});
  }
}

void move_to_front(std::vector<NodeName>& priority, const std::vector<NodeName>& preferred) {
  for (auto node = preferred.rbegin(); node != preferred.rend(); ++node) {
    if (std::erase(priority, *node) > 0) {
      priority.insert(priority.begin(), *node);
    }
  }
}

}  // namespace

void begin_operation(const View& view, Draft& draft, Operation operation) {
  const NodeName& owner = view.record.primary.owner;
  operation.old_primary = owner;
  if (!operation.quiet) {
    draft.events.push_back(announce::promotion_begun(operation));
  }
  const Operation& begun = draft.next.operation.emplace(std::move(operation));
  if (begun.kind != OperationKind::failover) {
    enter_phase(view, draft, Phase::checkpointing,
                fmt::format("{} writes a checkpoint, so that it can stop quickly.", owner));
    return;
  }
  depose_owner(view, draft, begun.reason);
  if (view.owner_report() == nullptr) {
    draft.hooks.push_back({.kind = HookKind::detach, .node = owner, .is_primary = true});
  }
}

void enter_phase(const View& view, Draft& draft, Phase phase, std::string detail) {
  Operation& operation = draft.next.operation.value();
  operation.phase = phase;
  operation.phase_version = draft.next.version;
  add_step(operation.steps, {to_string(phase), view.now.wall(), std::move(detail)});
}

void depose_owner(const View& view, Draft& draft, std::string detail) {
  Record& next = draft.next;
  revoke_lease(next, next.primary.owner);
  Operation& operation = next.operation.value();
  operation.owner_stopped = false;
  operation.cannot_return = may_old_primary_lack_commits(next);
  enter_phase(view, draft, Phase::deposing, std::move(detail));
}

void promote_candidate(const View& view, Draft& draft) {
  Record& next = draft.next;
  Operation& operation = next.operation.value();
  for (auto& [node, member] : next.members) {
    member.in_lineage = member.in_lineage && operation.followers.contains(node);
  }
  give_role(next, operation.candidate);
  operation.owner_stopped = false;

  CommitRule& rule = next.primary.commit_rule;
  rule.outsiders.clear();
  rule.floor = rule.count > 0 ? operation.position : Lsn{};
  if (view.settings.synchronous_mode != SynchronousMode::unmanaged) {
    order_for_promotion(view, next);
  }

  // The new owner learns of its role and of this from the same record.
  next.protection = Protection::on;
  next.protection_version = next.version;
  enter_phase(view, draft, Phase::promoting, fmt::format("{} ends recovery.", operation.candidate));
}

void complete_operation(const View& view, Draft& draft, std::string detail) {
  Record& next = draft.next;
  const Operation& operation = close_operation(next, Ending::succeeded, view.now.wall(), std::move(detail));
  NodeSet not_repointed;
  for (auto& [node, member] : next.members) {
    if (!member.has_database || node == operation.candidate) {
      continue;
    }
    member.must_follow = member.cascades_from.empty() || member.cascades_from == operation.candidate;
    const Report* report = view.report_of(node);
    if (member.must_follow && report != nullptr && report->role == Role::standby && !report->follows_promotions) {
      member.in_lineage = false;
      not_repointed.insert(node);
    }
  }
  if (operation.kind == OperationKind::switchover) {
    next.primary.returning = operation.old_primary;
    next.primary.settings_source = operation.settings_source;
  }
  // The DBA's choice holds against the domain, as a group's relocation does.
  const bool is_for_restart = next.planned.restart && next.planned.restart->operation == operation.id;
  const bool is_dbas_choice = operation.kind == OperationKind::switchover && !operation.is_failback && !is_for_restart;
  next.primary.no_failback_to =
      is_dbas_choice && !primary_domain(next).members.empty() ? heard_members(view) : NodeSet{};
  if (const Report* owner = view.owner_report()) {
    move_to_front(next.primary.priority, owner->preferred_standbys);
  }
  if (!operation.quiet) {
    draft.events.push_back(announce::promotion_finished(operation, not_repointed));
  }
  report_lost_slots(view, draft, operation);
  run_post_switchover_hook(draft, operation);
}

void roll_back(const View& view, Draft& draft, std::string why, bool owner_is_out) {
  Record& next = draft.next;
  Operation& operation = next.operation.value();
  const NodeName owner = next.primary.owner;
  if (owner != operation.old_primary) {
    if (!owner_is_out || !can_return_to_old_primary(view) || vip_obstacle(view, findings_on(view, owner))) {
      operation.candidate = owner;
      operation.owner_stopped = false;
      enter_phase(view, draft, Phase::promoting, fmt::format("{} {} keeps the role.", why, owner));
      return;
    }
    give_role(next, operation.old_primary);
  }
  // A failure is never quiet.
  const Operation& closed = close_operation(next, Ending::cancelled, view.now.wall(), std::move(why));
  draft.events.push_back(announce::promotion_cancelled(closed, next.primary.owner));
  run_post_switchover_hook(draft, closed);
}

bool can_return_to_old_primary(const View& view) {
  if (may_old_primary_lack_commits(view.record) && !view.record.operation.value().accept_data_loss) {
    return false;
  }
  const Report* report = view.report_of(view.record.operation.value().old_primary);
  const bool has_stepped_aside = report != nullptr && !report->leaving && report->database.marked;
  return has_stepped_aside && !report->database.rebuilding && report->database.fault.empty() &&
         !is_foreign(view.record, report->database);
}

}  // namespace efm::core
