#include "core/primary/failover/succession.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/evidence.h"
#include "core/primary/failover/lag.h"
#include "core/primary/failover/preference.h"
#include "core/primary/readiness/readiness.h"
#include "core/primary/synchronous/orders.h"

namespace efm::core {
namespace {

// Under load, which standby is ahead is chance. One WAL segment is fetched in a moment, so it makes no difference.
constexpr std::uint64_t max_lead_among_equals = std::uint64_t{16} << 20U;

bool is_far_behind(const WalPosition& position, const Positions& positions) {
  return std::ranges::any_of(positions, [&](const auto& other) {
    const WalPosition& theirs = other.second;
    return holds_more(theirs, position) && (theirs.timeline != position.timeline ||
                                            wal_distance(position.received, theirs.received) > max_lead_among_equals);
  });
}

std::optional<std::string> why_its_wal_does_not_count(const View& view, const NodeName& node) {
  const Member* member = find_member(view.record, node);
  const Report* report = view.report_of(node);
  if (member == nullptr) {
    return "is not a member of the cluster";
  }
  if (!member->has_database) {
    return "is a witness";
  }
  if (node == view.record.primary.owner) {
    return "is the primary";
  }
  if (report == nullptr || member->presence == Presence::departed) {
    return "has no agent that can be heard";
  }
  if (is_foreign(view.record, report->database)) {
    return "holds a database of another cluster";
  }
  if (report->role != Role::standby) {
    return "is idle";
  }
  if (!is_running_standby(report->database)) {
    return "has a database that does not answer";
  }
  if (!member->in_lineage) {
    return "has not been seen streaming from the primary";
  }
  return std::nullopt;
}

}  // namespace

Positions standby_positions(const View& view) {
  Positions positions;
  for (const auto& [node, voice] : view.members) {
    if (!why_its_wal_does_not_count(view, node)) {
      positions[node] = voice.report->database.wal;
    }
  }
  return positions;
}

std::optional<std::string> unfitness(const View& view, const NodeName& node) {
  if (auto reason = why_its_wal_does_not_count(view, node)) {
    return reason;
  }
  const Report& report = *view.report_of(node);
  if (report.leaving) {
    return "has an agent that is stopping";
  }
  if (!report.database.fault.empty()) {
    return fmt::format("is faulty ({})", report.database.fault);
  }
  if (!is_on_priority_list(view.record, node)) {
    return report.database.delayed ? "is a delayed standby" : "is not on the standby priority list";
  }
  if (is_kept_out_by_domain(view.record, node)) {
    return "is outside the primary's restricted domain";
  }
  return std::nullopt;
}

std::optional<NodeName> best_candidate(const View& view, const Positions& positions, const NodeSet& passed_over) {
  const auto is_better = [&](const WalPosition& one, const WalPosition& other) {
    if (holds_more(one, other) || holds_more(other, one)) {
      return holds_more(one, other);
    }
    return view.settings.use_replay_tiebreaker && one.replayed > other.replayed;
  };
  const NodeSet doubtful = doubtful_standbys(view, positions);
  std::optional<NodeName> best;
  std::pair<bool, Preference> least_demerit;
  for (const NodeName& node : view.record.primary.priority) {
    if (!positions.contains(node) || passed_over.contains(node) || unfitness(view, node)) {
      continue;
    }
    const WalPosition& position = positions.at(node);
    const std::pair demerit{doubtful.contains(node), preference_for(view, node, is_far_behind(position, positions))};
    if (!best || demerit < least_demerit || (demerit == least_demerit && is_better(position, positions.at(*best)))) {
      best = node;
      least_demerit = demerit;
    }
  }
  return best;
}

std::optional<Obstacle> commit_obstacle(const View& view, const Positions& positions) {
  const Record& record = view.record;
  NodeSet consulted;
  Lsn furthest{};
  for (const auto& [node, position] : positions) {
    consulted.insert(node);
    furthest = std::max(furthest, position.received);
  }
  if (furthest < record.primary.commit_rule.floor) {
    return Obstacle{Obstacle::commits_at_risk,
                    fmt::format("No standby that can be reached has the synchronous commits up to {}.",
                                to_string(record.primary.commit_rule.floor))};
  }
  if (record.operation && record.primary.owner != record.operation->old_primary &&
      !may_candidate_have_commits(record)) {
    return std::nullopt;
  }
  if (auto obstacle = synchronous_obstacle(view, positions)) {
    return obstacle;
  }
  if (const auto holders = possible_sole_holders(view, consulted); !holders.empty()) {
    return Obstacle{Obstacle::commits_at_risk,
                    fmt::format("Under synchronous_standby_names, {} may hold the only copy of a commit and cannot be "
                                "consulted.",
                                to_string(holders))};
  }
  return lag_obstacle(view, positions);
}

std::optional<Obstacle> candidate_obstacle(const View& view) {
  const Positions positions = standby_positions(view);
  if (!best_candidate(view, positions)) {
    std::string reasons;
    for (const auto& [node, member] : view.record.members) {
      if (member.has_database && node != view.record.primary.owner) {
        reasons += fmt::format("{} {} {}", reasons.empty() ? ":" : ";", node, unfitness(view, node).value_or(""));
      }
    }
    return Obstacle{Obstacle::no_candidate, fmt::format("There is no standby that can be promoted{}.", reasons)};
  }
  if (positions.size() - 1 < view.settings.minimum_standbys) {
    return Obstacle{Obstacle::minimum_standbys,
                    fmt::format("A promotion would leave {} standby(s), and minimum.standbys is {}.",
                                positions.size() - 1, view.settings.minimum_standbys)};
  }
  return std::nullopt;
}

}  // namespace efm::core
