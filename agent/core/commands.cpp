#include "core/commands.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/announcements.h"
#include "core/cluster/membership.h"
#include "core/cluster/node.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/preference.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/failover/succession.h"
#include "core/primary/planned/cluster_stop.h"
#include "core/primary/planned/planned_coordinator.h"
#include "core/primary/rebuild/orders.h"
#include "core/primary/role/failback.h"
#include "core/primary/role/primary_role.h"
#include "core/primary/role/promote_command.h"
#include "core/reset/reset_coordinator.h"
#include "core/services/apply.h"
#include "core/services/group_commands.h"
#include "core/services/node_commands.h"

namespace efm::core {
namespace {

Reply carry_out(const View& /*view*/, Draft& draft, const command::SetPriority& command) {
  Record& next = draft.next;
  const Member* member = find_member(next, command.node);
  if (member == nullptr && !next.allowed.contains(command.node)) {
    return refusal(
        fmt::format("{} is not a node of this cluster. Its nodes are {}.", command.node, to_string(next.allowed)));
  }
  if (member != nullptr && !member->has_database) {
    return refusal(fmt::format("{} is a witness, and cannot be promoted.", command.node));
  }
  PrimaryRole& role = next.primary;
  role.wishes[command.node] = command.priority;
  const bool was_listed = std::erase(role.priority, command.node) > 0;
  if (command.priority == 0) {
    return success(fmt::format("{} will not be promoted.", command.node));
  }
  if (was_listed) {
    place_on_priority_list(role, command.node);
  }
  return success(fmt::format("{} has priority {} whenever it is a standby.", command.node, command.priority));
}

Reply carry_out(const View& view, Draft& draft, const command::AllowNode& command) {
  NodeSet& allowed = draft.next.allowed;
  if (!allowed.contains(command.node) && allowed.size() >= max_members) {
    return refusal(fmt::format("The allowed list is full: it holds {} nodes.", max_members));
  }
  allowed.insert(command.node);
  if (command.priority) {
    return carry_out(view, draft, command::SetPriority{command.node, *command.priority});
  }
  return success(fmt::format("{} may join the cluster.", command.node));
}

Reply carry_out(const View& /*view*/, Draft& draft, const command::DisallowNode& command) {
  Record& next = draft.next;
  if (next.operation) {
    return refuse_during_operation(next);
  }
  if (command.node == next.primary.owner) {
    return refusal(fmt::format("{} is the primary. Run efmctl promote -switchover first.", command.node));
  }
  if (next.allowed == NodeSet{command.node}) {
    return refusal(fmt::format("{} is the last node of the cluster.", command.node));
  }
  const bool was_allowed = next.allowed.erase(command.node) > 0;
  return success(
      fmt::format("{} {}.", command.node, was_allowed ? "may no longer be a member" : "was not on the allowed list"));
}

// While the owner's agent is stopped, the lease stays waived and nobody is adopted, so only the pause spares a writer.
std::optional<Reply> refuse_to_strand_writer(const View& view) {
  const NodeName& owner = view.record.primary.owner;
  const NodeSet writers = writers_by_hand(view);
  const bool is_only_writer = writers.size() == 1 && findings_on(view, owner).writable.empty();
  if (!is_owner_on_leave(view.record, view.settings) || !is_only_writer) {
    return std::nullopt;
  }
  return refusal(fmt::format(
      "{0} takes writes and would be stopped, because the primary on record is {1}, whose agent is stopped. Start that "
      "agent. Or make sure that the database on {1} is down, and run efmctl promote -target {0} -accept-data-loss.",
      *writers.begin(), owner));
}

// A restore can bring an old password back. Its new timeline then goes unseen, and the standbys would still count.
bool may_hide_restore(const View& view) {
  const Report* owner = view.owner_report();
  const Positions standbys = standby_positions(view);
  const auto streams = [&](const auto& standby) { return view.report_of(standby.first)->database.streaming; };
  return owner != nullptr && owner->database.state == ServerState::refusing && !standbys.empty() &&
         std::ranges::none_of(standbys, streams);
}

Reply carry_out(const View& view, Draft& draft, const command::Pause& command) {
  Record& next = draft.next;
  if (command.paused && next.operation) {
    return refuse_during_operation(next);
  }
  // In a pause nobody would start a server that the agents have just stopped.
  if (command.paused && (next.planned.restart || next.planned.stop)) {
    return refusal(why_busy(next).value());
  }
  if (next.paused && !command.paused) {
    if (auto reply = refuse_to_strand_writer(view)) {
      return *reply;
    }
    if (const auto replaced = replacement_obstacle(view); replaced && is_replacement_running(view)) {
      return refusal(replaced->text);
    }
    if (may_hide_restore(view)) {
      return refusal(
          fmt::format("The primary {} refuses its agent and feeds no standby, as after a restore to before a change of "
                      "password. Let the agent in first. {}",
                      next.primary.owner, view.owner_report()->database.error));
    }
    if (is_owner_being_restored(view)) {
      return refusal(
          fmt::format("The primary {} is in recovery, as during a restore, and would be replaced. Let it finish, "
                      "with pg_wal_replay_resume() if it has paused at its target; or stop it.",
                      next.primary.owner));
    }
  }
  if (next.paused != command.paused) {
    next.paused = command.paused;
    draft.events.push_back(announce::pause_changed(command.paused));
  }
  return success(command.paused ? "The cluster is paused: nothing fails over until efmctl unpause."
                                : "The cluster is not paused.");
}

Reply carry_out(const View& view, Draft& draft, const command::StopCluster& /*command*/) {
  return stop_agents(view, draft);
}

Reply carry_out(const View& view, Draft& draft, const command::ResetMembers& /*command*/) {
  Record& next = draft.next;
  if (next.operation) {
    return refuse_during_operation(next);
  }
  NodeSet forgotten;
  for (const NodeName& node : next.allowed) {
    const bool is_absent = view.report_of(node) == nullptr && !view.applicants.contains(node);
    if (is_absent && !owns_anything(next, node) && !next.primary.promoted_by_hand.contains(node)) {
      forgotten.insert(node);
    }
  }
  std::erase_if(next.allowed, [&](const NodeName& node) { return forgotten.contains(node); });
  next.primary.commit_rule.outsiders.clear();
  draft.events.push_back(announce::members_reset(forgotten));
  return success(forgotten.empty() ? "No node is absent." : fmt::format("Forgot {}.", to_string(forgotten)));
}

// A services file places the primary as well as the groups.
Reply obey_apply(const View& view, Draft& draft, command::Apply command) {
  Reply reply = carry_out(view, draft, command);
  if (!reply.ok || view.record.primary.owner.empty()) {
    return reply;
  }
  Draft trial{.next = draft.next};
  const bool is_dry_run = std::exchange(command.dry_run, false);
  if (is_dry_run) {
    carry_out(view, trial, command);
  }
  Record& outcome = is_dry_run ? trial.next : draft.next;
  if (primary_domain(outcome) != primary_domain(view.record)) {
    outcome.primary.no_failback_to.clear();
  }
  for (const std::string& line : placement_preview({view.settings, outcome, view.now, view.consensus, view.members})) {
    reply.text += "\n" + line;
  }
  return reply;
}

}  // namespace

bool is_owner_being_restored(const View& view) {
  const Report* owner = view.owner_report();
  if (owner == nullptr || !is_running_standby(owner->database) || owner->database.marked) {
    return false;
  }
  return (owner->database.upstream.empty() || owner->database.replay_paused) && promoted_by_hand(view).empty();
}

Reply obey(const View& view, Draft& draft, RequestId id, const ClusterCommand& command) {
  return std::visit(
      [&]<typename Kind>(const Kind& alternative) {
        if constexpr (std::is_same_v<Kind, command::Promote>) {
          return obey_promote(view, draft, id, alternative);
        } else if constexpr (PlannedCommand<Kind>) {
          const std::optional<Reply> repeated = reply_if_begun(draft.next, id);
          return repeated ? *repeated : obey_planned(view, draft, id, alternative);
        } else if constexpr (std::is_same_v<Kind, command::Adopt>) {
          return obey_adopt(view, draft, id, alternative);
        } else if constexpr (std::is_same_v<Kind, command::RebuildNode>) {
          return obey_rebuild(view, draft, id, alternative);
        } else if constexpr (std::is_same_v<Kind, command::Apply>) {
          return obey_apply(view, draft, alternative);
        } else if constexpr (std::is_same_v<Kind, command::ResetNode>) {
          return carry_out(view, draft, id, alternative);
        } else {
          return carry_out(view, draft, alternative);
        }
      },
      command);
}

}  // namespace efm::core
