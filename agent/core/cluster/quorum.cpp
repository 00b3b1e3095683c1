#include "core/cluster/quorum.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/commit_rule.h"
#include "core/reset/orders.h"
#include "core/reset/restraint.h"

namespace efm::core {

const ResetPlan& reset_plan(const Record& record) {
  static const ResetPlan none;
  return record.services ? record.services->model->reset_plan : none;
}

NodeState node_state(const Record& record, const NodeName& node, bool is_heard) {
  if (record.resets.disabled.contains(node)) {
    return NodeState::disabled;
  }
  if (was_brought_down(record, node)) {
    return NodeState::down;
  }
  const Member* member = find_member(record, node);
  if (member != nullptr && member->presence == Presence::departed) {
    return NodeState::stopped;
  }
  return is_heard ? NodeState::up : NodeState::unknown;
}

std::string to_string(NodeState state) {
  switch (state) {
    case NodeState::up:
      return "UP";
    case NodeState::down:
      return "DOWN";
    case NodeState::stopped:
      return "STOPPED";
    case NodeState::disabled:
      return "DISABLED";
    default:
      return "UNKNOWN";
  }
}

const ResetCase* find_reset_case(const Record& record, const NodeName& node) {
  const auto found = record.resets.cases.find(node);
  return found == record.resets.cases.end() ? nullptr : &found->second;
}

bool was_brought_down(const Record& record, const NodeName& node) {
  const ResetCase* found = find_reset_case(record, node);
  return found != nullptr && found->is_down;
}

bool is_barred(const Record& record, const NodeName& node, RunId run) {
  const ResetCase* found = find_reset_case(record, node);
  return found != nullptr && (found->is_down || found->run != run);
}

bool can_be_brought_down(const Record& record, const NodeName& node) {
  const Resets& resets = record.resets;
  return (!methods_for(reset_plan(record), node).empty() || resets.watchdogs.contains(node)) &&
         !resets.disabled.contains(node) && !was_brought_down(record, node);
}

bool may_trade_promises(const ResetReport& own, const ResetReport& other) {
  return own.generation == other.generation && (!own.seal || own.seal == other.seal);
}

NodeSet welcoming_members(const View& view) {
  NodeSet members = heard_members(view);
  std::erase_if(members, [&](const NodeName& node) {
    const ResetReport& report = view.report_of(node)->reset;
    return report.seal || (report.tie && !report.tie->half.contains(view.settings.self));
  });
  return members;
}

std::optional<std::string> reason_to_spare(const View& view, const Record& record, const NodeName& node) {
  const Member* member = find_member(record, node);
  if (member == nullptr || record.resets.disabled.contains(node)) {
    return "it is disabled";
  }
  if (is_hands_off(record) || record.protection == Protection::waived) {
    return "failover is paused";
  }
  if (member->presence == Presence::departed || view.report_of(view.settings.self)->reset.spared.contains(node)) {
    return "its agent was stopped on purpose, or has yet to start";
  }
  return database_reason_to_spare(view, record, node);
}

std::optional<std::string> database_reason_to_spare(const View& view, const Record& record, const NodeName& node) {
  const Member* member = find_member(record, node);
  if (member == nullptr || !member->has_database) {
    return std::nullopt;
  }
  const bool is_primary = node == record.primary.owner;
  // The death of an agent must not stop writes, as the loss of a synchronous standby would. Its groups are worth
  // a reset only if other standbys can take its place.
  const CommitRule& rule = record.primary.commit_rule;
  const bool acknowledges_commits = rule.count > 0 && counts_towards(rule, member->application_name) &&
                                    !was_brought_down(record, node) &&
                                    (!owns_anything(record, node) || is_needed_for_commits(view, record, node));
  if (!is_primary && !acknowledges_commits) {
    return std::nullopt;
  }
  const Findings findings = findings_on(view, node);
  NodeSet witnesses = is_primary ? findings.promised : findings.answering;
  witnesses.insert(findings.refused.begin(), findings.refused.end());
  if (!witnesses.empty()) {
    return fmt::format("its database, {}, still answers {}", is_primary ? "the primary" : "a synchronous standby",
                       to_string(witnesses));
  }
  if (!findings.pending.empty()) {
    return "its database is being checked";
  }
  return findings.tested.empty() ? std::optional<std::string>{"no agent can try its database"} : std::nullopt;
}

NodeName choose_tie_breaker(const Record& record, const ResetSettings& settings) {
  const Resets& resets = record.resets;
  if (!has_reset_methods(reset_plan(record))) {
    return {};
  }
  std::vector<NodeName> ranking{settings.tie_breaker == "primary" ? record.primary.owner : settings.tie_breaker};
  for (const ResetTarget& target : reset_plan(record)) {
    ranking.push_back(target.node);
  }
  ranking.insert(ranking.end(), record.voters.begin(), record.voters.end());
  const auto found = std::ranges::find_if(
      ranking, [&](const NodeName& node) { return record.voters.contains(node) && !resets.disabled.contains(node); });
  return found == ranking.end() ? NodeName{} : *found;
}

bool can_break_tie(const Record& record, const NodeSet& half) {
  NodeSet others = record.voters;
  std::erase_if(others, [&](const NodeName& node) { return half.contains(node); });
  return 2 * others.size() == record.voters.size() && std::ranges::any_of(others, [&](const NodeName& node) {
           return !next_order(reset_plan(record), node, 0, half, {}).runner.empty();
         });
}

}  // namespace efm::core
