#include "core/reset/restraint.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/lease.h"
#include "core/cluster/node.h"
#include "core/model/commit_rule.h"
#include "core/reset/orders.h"

namespace efm::core {
namespace {

// The members that would still be there without `node`. A reset that was not confirmed may have worked all the same.
NodeSet members_left_without(const View& view, const Record& record, const NodeName& node) {
  return nodes_where(view.members, [&](const NodeName& other, const Voice& voice) {
    return other != node && !voice.late && !voice.report->leaving && !record.resets.cases.contains(other);
  });
}

// The same, less those that could not renew the primary's lease.
NodeSet supporters_without(const View& view, const Record& record, const NodeName& node) {
  NodeSet supporters = members_left_without(view, record, node);
  const Report* owner = view.owner_report();
  std::erase_if(supporters, [&](const NodeName& other) {
    return !view.report_of(other)->promising || (owner != nullptr && owner->silent.contains(other));
  });
  return supporters;
}

std::optional<std::string> reason_from_votes(const View& view, const Record& record, const NodeName& node) {
  const NodeSet supporters = supporters_without(view, record, node);
  for (const NodeSet& voters : voter_sets_of(record, record.primary.owner)) {
    if (voters.contains(node) && !is_majority(supporters, voters)) {
      NodeSet away = voters;
      std::erase_if(away, [&](const NodeName& voter) { return voter == node || supporters.contains(voter); });
      return fmt::format("the other voters would be no majority{}",
                         away.empty() ? "" : fmt::format(" until {} is back", to_string(away)));
    }
  }
  return std::nullopt;
}

// Whether `node` is a synchronous standby, and the others are too few to acknowledge commits.
bool is_needed_for_commits(const View& view, const Record& record, const NodeName& node) {
  const CommitRule& rule = record.primary.commit_rule;
  const auto counts = [&](const NodeName& standby) {
    const Member* member = find_member(record, standby);
    const bool is_standby = member != nullptr && member->has_database && standby != record.primary.owner;
    return is_standby && member->cascades_from.empty() && counts_towards(rule, member->application_name);
  };
  const auto acknowledges = [&](const NodeName& standby) {
    const Database& database = view.report_of(standby)->database;
    return counts(standby) && is_running_standby(database) && database.streaming;
  };
  const auto others = std::ranges::count_if(members_left_without(view, record, node), acknowledges);
  return counts(node) && static_cast<std::size_t>(others) < rule.count;
}

std::optional<std::string> reason_from_database(const View& view, const Record& record, const NodeName& node) {
  const Report* report = view.report_of(node);
  if (node == record.primary.owner || (report != nullptr && is_alive_as_primary(report->database))) {
    return "the primary runs there";
  }
  if (record.operation) {
    return fmt::format("a {} is under way", to_string(record.operation->kind));
  }
  const Member* member = find_member(record, node);
  if (member != nullptr && member->has_database && !is_owner_writable(view)) {
    return "the primary is not known to take writes, so this standby may be needed";
  }
  if (is_needed_for_commits(view, record, node)) {
    return "too few synchronous standbys would be left";
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::string> reason_to_queue(const Record& record, const NodeName& node) {
  for (const auto& [other, open] : record.resets.cases) {
    if (other != node && !open.order.runner.empty()) {
      return fmt::format("{} is being reset, and resets go one at a time", other);
    }
  }
  return std::nullopt;
}

std::optional<std::string> reason_to_put_off(const View& view, const Record& record, const NodeName& node) {
  const bool has_database = !record.primary.owner.empty();
  if (auto reason = has_database ? reason_from_database(view, record, node) : std::nullopt) {
    return reason;
  }
  if (auto reason = reason_to_queue(record, node)) {
    return reason;
  }
  // One of two goes on by winning the tie. Groups can afford that pause, and could never move otherwise.
  const NodeSet supporters = supporters_without(view, record, node);
  if (!has_database && record.voters.size() == 2 && can_break_tie(record, supporters)) {
    return std::nullopt;
  }
  return reason_from_votes(view, record, node);
}

std::optional<std::string> reason_to_refuse_request(const View& view, const Record& record, const NodeName& node) {
  // A silent node has no vote to lose, and a failover may be waiting for the primary's reset.
  if (view.report_of(node) == nullptr || view.members.at(node).late) {
    return node == record.primary.owner ? std::nullopt : reason_to_queue(record, node);
  }
  if (auto reason = reason_to_queue(record, node)) {
    return reason;
  }
  const bool is_another_away =
      std::ranges::any_of(record.resets.cases, [&](const auto& open) { return open.first != node; });
  return is_another_away ? reason_from_votes(view, record, node) : std::nullopt;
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
  const bool is_synchronous = rule.count > 0 && counts_towards(rule, member->application_name);
  const bool is_worth_reset = owns_anything(record, node) && !is_needed_for_commits(view, record, node);
  const bool acknowledges_commits = is_synchronous && !was_brought_down(record, node) && !is_worth_reset;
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

}  // namespace efm::core
