#include "core/primary/role/promote_command.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/node.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/failover/preference.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/failover/succession.h"
#include "core/primary/readiness/checklist.h"
#include "core/primary/readiness/readiness.h"
#include "core/primary/role/disputes.h"
#include "core/primary/role/primary_role.h"
#include "core/primary/role/transitions.h"
#include "core/services/followers.h"

namespace efm::core {
namespace {

using Objection = std::optional<std::string>;

std::string describe_doubt(const Diagnosis& diagnosis) {
  return diagnosis.doubt ? diagnosis.doubt->text : "Try again in a moment.";
}

// The standbys among which the command chooses. In a dispute they are the ones with the other history.
Positions eligible_standbys(const View& view) {
  Positions positions = standby_positions(view);
  std::erase_if(positions, [&](const auto& standby) {
    return view.record.primary.is_disputed &&
           (view.record.members.at(standby.first).forked_at == Lsn{} || is_past_saving(view, standby.first));
  });
  return positions;
}

// Where there are two histories, one is given up only on the DBA's word.
Objection history_objection(const View& view, const command::Promote& command) {
  const bool may_give_up = command.accept_data_loss && !command.switchover;
  if (const auto replaced = replacement_obstacle(view); replaced && (!may_give_up || is_replacement_running(view))) {
    return replaced->text;
  }
  const NodeSet writers = writers_by_hand(view);
  if (promoted_by_hand(view).contains(command.target) && view.report_of(command.target) == nullptr) {
    return fmt::format("{} was promoted by hand, and its agent cannot be heard. Start that agent, then run this again.",
                       command.target);
  }
  if (writers.contains(command.target) && !may_give_up) {
    return fmt::format(
        "{} was promoted by hand, and runs. Make sure that the database on {} is down; then -accept-data-loss records "
        "the change.",
        command.target, view.record.primary.owner);
  }
  if (!writers.empty() && may_give_up) {
    return fmt::format("{} was promoted by hand, and still runs. Stop it, or wait for its agent to.",
                       to_string(writers));
  }
  if (const auto rival = adoption_obstacle(view, command.switchover ? "" : command.target); rival && !may_give_up) {
    return rival->text;
  }
  const auto dispute = dispute_obstacle(view);
  if (!dispute) {
    return std::nullopt;
  }
  const Positions positions = eligible_standbys(view);
  const NodeName target = command.target.empty() ? best_candidate(view, positions).value_or("") : command.target;
  const bool is_choice = may_give_up && view.record.primary.is_disputed && positions.contains(target);
  return is_choice ? std::nullopt : Objection{dispute->text};
}

Objection cluster_objection(const View& view, const Record& next, const command::Promote& command) {
  if (next.operation) {
    return fmt::format("A {} is under way.", to_string(next.operation->kind));
  }
  if (is_hands_off(next)) {
    return "The cluster is paused. Run efmctl unpause first.";
  }
  if (next.primary.owner.empty()) {
    return "No primary database has been found.";
  }
  if (!command.settings_source.empty()) {
    const Report* source = view.report_of(command.settings_source);
    if (source == nullptr || source->role != Role::standby) {
      return fmt::format("The source node {} is not a standby.", command.settings_source);
    }
  }
  if (auto objection = history_objection(view, command)) {
    return objection;
  }
  if (can_take_over_as_it_is(view, command.target)) {
    return std::nullopt;
  }
  if (!command.target.empty()) {
    if (const auto reason = unfitness(view, command.target)) {
      return fmt::format("{} {}.", command.target, *reason);
    }
  }
  // A switchover gives a standby back, so minimum.standbys does not apply to it.
  const auto obstacle = candidate_obstacle(view);
  if (obstacle && !(command.switchover && obstacle->kind == Obstacle::minimum_standbys)) {
    return obstacle->text;
  }
  return std::nullopt;
}

bool can_be_planned(const View& view) {
  if (view.record.primary.is_disputed || !is_owner_writable(view)) {
    return false;
  }
  const Report* owner = view.owner_report();
  return owner->condition == Condition::healthy && !owner->leaving && !view.members.at(view.record.primary.owner).late;
}

Objection planned_objection(const View& view, const NodeName& candidate, const command::Promote& command) {
  const Database& database = view.report_of(candidate)->database;
  if (!database.streaming) {
    return fmt::format("{} is not streaming, so it would not get the last WAL.", candidate);
  }
  if (database.replay_paused || database.delayed) {
    return fmt::format("Replay is {} on {}.", database.delayed ? "delayed" : "paused", candidate);
  }
  if (view.members.at(candidate).late) {
    return fmt::format("The agent on {} is slow to answer.", candidate);
  }
  return readiness_objection(view, candidate, command);
}

// With a living primary every standby can get all of the WAL, so the most preferred one that is ready is taken, and
// among equals the first on the priority list.
NodeName planned_candidate(const View& view, const command::Promote& command) {
  std::vector<NodeName> fit = view.record.primary.priority;
  std::erase_if(fit, [&](const NodeName& node) { return unfitness(view, node).has_value(); });
  return std::ranges::min(fit, {}, [&](const NodeName& node) {
    return std::pair{planned_objection(view, node, command).has_value(), preference_for(view, node)};
  });
}

Objection drain_objection(const View& view, const command::Promote& command) {
  if (!is_drained(view.record, command.target)) {
    return std::nullopt;
  }
  const NodeName other = planned_candidate(view, command);
  if (is_drained(view.record, other) || planned_objection(view, other, command)) {
    return std::nullopt;
  }
  return fmt::format("{} is drained, and {} could be promoted. Run efmctl undrain first.", command.target, other);
}

std::string note_on_followers(const View& view, const NodeName& successor) {
  const std::set<std::string> left_out = followers_left_out(view, successor);
  return left_out.empty()
             ? ""
             : fmt::format(" These groups follow the primary, and cannot run there: {}.", to_string(left_out));
}

// They are no reason to refuse, but the DBA expects a switchover without errors.
std::string note_on_poolers(const View& view) {
  constexpr std::size_t most = 3;
  std::string note;
  std::size_t count = 0;
  for (const auto& [node, voice] : view.members) {
    for (const Concern& concern :
         voice.report->readiness ? voice.report->readiness->concerns : std::vector<Concern>{}) {
      if (concern.check == check::pgbouncer && !concern.is_advice && count++ < most) {
        note += fmt::format("\nWarning: {}", concern.cause);
      }
    }
  }
  return note;
}

Objection unplanned_objection(const View& view, const command::Promote& command) {
  const NodeName& owner = view.record.primary.owner;
  if (command.switchover) {
    return fmt::format(
        "A switchover needs a running primary and its agent, and {} is not in that state. Without "
        "-switchover, efmctl promote replaces a primary that has failed.",
        owner);
  }
  // An agent that can be heard will stop its server. Otherwise nobody may be able to reach it.
  if (view.owner_report() == nullptr) {
    const Diagnosis diagnosis = diagnose_primary(view);
    if (diagnosis.verdict != Verdict::failed) {
      return fmt::format("The agent on {} cannot be heard, and its failure is not confirmed. {}", owner,
                         describe_doubt(diagnosis));
    }
    if (view.record.protection != Protection::on && !command.accept_data_loss) {
      return fmt::format(
          "{} was last told that it may run without a lease, so it may still be taking writes. Make sure that it is "
          "down; then -accept-data-loss promotes all the same.",
          owner);
    }
  }
  const auto risk = can_take_over_as_it_is(view, command.target)
                        ? takeover_loss(view, command.target, standby_positions(view))
                        : commit_obstacle(view, standby_positions(view));
  if (risk && !command.accept_data_loss) {
    return fmt::format("{} -accept-data-loss promotes all the same.", risk->text);
  }
  return std::nullopt;
}

// The target was promoted by hand while failover was suspended, and runs.
std::optional<Reply> adopt_target(const View& view, Draft& draft, const command::Promote& command) {
  Record& next = draft.next;
  const NodeName owner = next.primary.owner;
  const Report* target = view.report_of(command.target);
  const bool writes = target != nullptr && is_running_primary(target->database) && !is_foreign(next, target->database);
  if (!writes || next.protection == Protection::on || owner.empty() || owner == command.target) {
    return std::nullopt;
  }
  if (const Report* report = view.owner_report()) {
    if (!has_made_way_for(view, command.target) || report->holds_vip) {
      return refusal(fmt::format("The primary {} has not stepped down. Stop its database first.", owner));
    }
  } else if (const Diagnosis diagnosis = diagnose_primary(view); diagnosis.verdict != Verdict::failed) {
    return refusal(fmt::format("The failure of the primary {} is not confirmed. {}", owner, describe_doubt(diagnosis)));
  }
  revoke_lease(next, owner);
  adopt(view, draft, command.target);
  return success(fmt::format("{} is recorded as the primary, in place of {}.", command.target, owner));
}

// The DBA's way out of the states that the agents cannot leave safely by themselves.
std::optional<Reply> overrule(const View& view, Draft& draft, const command::Promote& command) {
  Record& next = draft.next;
  if (next.operation) {
    if (command.target == next.operation->old_primary || can_take_over_as_it_is(view, command.target)) {
      return std::nullopt;
    }
    next.operation->accept_data_loss = true;
    if (writers_by_hand(view).empty()) {
      give_up_hand_promotions(view, next, next.operation->was_promoted ? next.operation->target : "");
    }
    return Reply{
        .ok = true, .text = "The operation under way goes on, even if it loses commits.", .follow = next.operation->id};
  }
  const NodeName& owner = next.primary.owner;
  if (!owner.empty() && command.target == owner && writers_by_hand(view).empty() && side_with_owner(view, next)) {
    return success(
        fmt::format("{} stays the primary, with the data that it has. If you had stopped it, start it.", owner));
  }
  return adopt_target(view, draft, command);
}

}  // namespace

std::optional<std::string> switchover_objection(const View& view, const NodeName& target) {
  const command::Promote command{.switchover = true, .target = target};
  if (auto objection = cluster_objection(view, view.record, command)) {
    return objection;
  }
  if (!can_be_planned(view) || can_take_over_as_it_is(view, target)) {
    return "A switchover needs a healthy primary and its agent.";
  }
  return planned_objection(view, target, command);
}

bool is_too_early(const View& view, const command::Promote& command) {
  const bool is_owner_unheard = !view.record.primary.owner.empty() && view.owner_report() == nullptr;
  const bool would_replace = !command.switchover && !command.dry_run && !view.record.operation && is_owner_unheard;
  // The verdict takes up to node.timeout and a probe, and the command must be answered in time.
  if (!would_replace || 2 * view.settings.node_timeout > command_timeout) {
    return false;
  }
  const Diagnosis diagnosis = diagnose_primary(view);
  return diagnosis.verdict != Verdict::failed && !diagnosis.doubt;
}

Reply obey_promote(const View& view, Draft& draft, RequestId id, const command::Promote& command,
                   std::string_view asker) {
  if (find_operation(draft.next, id) != nullptr) {
    return {.ok = true, .text = "The operation has begun.", .follow = id};
  }
  if (command.accept_data_loss && !command.switchover && !command.dry_run) {
    if (auto reply = overrule(view, draft, command)) {
      return *reply;
    }
  }
  if (const auto objection = cluster_objection(view, draft.next, command)) {
    return refusal(*objection);
  }

  const NodeName& owner = view.record.primary.owner;
  const bool was_promoted = can_take_over_as_it_is(view, command.target);
  const bool is_planned = !was_promoted && can_be_planned(view);
  Operation operation{.id = id,
                      .was_promoted = was_promoted,
                      .target = command.target,
                      .settings_source = command.settings_source,
                      .quiet = command.quiet,
                      .run_scripts = command.run_scripts,
                      .accept_data_loss = command.accept_data_loss};
  if (is_planned) {
    operation.kind = command.switchover ? OperationKind::switchover : OperationKind::promotion;
    operation.candidate = command.target.empty() ? planned_candidate(view, command) : command.target;
    if (const auto objection = drain_objection(view, command)) {
      return refusal(*objection);
    }
  }
  if (const auto objection =
          is_planned ? planned_objection(view, operation.candidate, command) : unplanned_objection(view, command)) {
    return refusal(*objection);
  }

  NodeName successor = is_planned ? operation.candidate : command.target;
  if (successor.empty()) {
    successor = best_candidate(view, eligible_standbys(view)).value();
  }
  const std::string plan = fmt::format("{} from {} to {}", to_string(operation.kind), owner, successor);
  if (command.dry_run) {
    return success(fmt::format("A {} would begin now.{} Nothing was changed.{}", plan,
                               note_on_followers(view, successor), note_on_poolers(view)));
  }
  give_up_hand_promotions(view, draft.next, command.target);
  if (draft.next.primary.is_disputed) {
    operation.target = successor;
    side_with_forked(view, draft.next, successor);
  }
  operation.reason = fmt::format("{} asked for a {}.", asker, plan);
  begin_operation(view, draft, std::move(operation));
  return {.ok = true,
          .text = fmt::format("A {} has begun.{}{}", plan, note_on_followers(view, successor), note_on_poolers(view)),
          .follow = id};
}

}  // namespace efm::core
