#include "core/primary/failover/adoption.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/node.h"
#include "core/primary/failover/succession.h"

namespace efm::core {
namespace {

// A replaced primary is stopped by its own agent, also during a pause.
bool could_be_adopted(const Record& record, const NodeName& node, const Member& member) {
  return member.has_database && !member.was_replaced && node != record.primary.owner;
}

NodeSet unseen_databases(const View& view) {
  return nodes_where(view.record.members, [&](const NodeName& node, const Member& member) {
    const Report* report = view.report_of(node);
    const bool is_unseen =
        report == nullptr ? !was_brought_down(view.record, node) : report->database.state == ServerState::unknown;
    return is_unseen && could_be_adopted(view.record, node, member);
  });
}

bool is_probed_as_promoted(const View& view, const NodeName& node) {
  Findings findings = findings_on(view, node);
  findings.writable.merge(findings.promoting);
  return std::ranges::any_of(findings.writable, [&](const NodeName& watcher) { return knows_of_owner(view, watcher); });
}

// The end of what a promoted server shares with the primary. Unknown if it has merely lost its standby.signal.
std::optional<WalPosition> shared_history(const View& view, const NodeName& node) {
  const Database& database = view.report_of(node)->database;
  const std::uint32_t timeline = view.record.primary.timeline;
  const bool has_branched = timeline != 0 && database.branch_point.timeline == timeline;
  return has_branched ? std::optional{database.branch_point} : std::nullopt;
}

}  // namespace

NodeSet writers_by_hand(const View& view) {
  return nodes_where(view.record.members, [&](const NodeName& node, const Member& member) {
    const Report* report = view.report_of(node);
    const bool says_so = knows_of_owner(view, node) && is_leaving_recovery(report->database) &&
                         !is_foreign(view.record, report->database);
    return could_be_adopted(view.record, node, member) &&
           (report == nullptr ? is_probed_as_promoted(view, node) : says_so);
  });
}

NodeSet promoted_by_hand(const View& view) {
  const Record& record = view.record;
  if (record.primary.owner.empty()) {
    return {};
  }
  NodeSet nodes = writers_by_hand(view);
  for (const auto& [node, member] : record.members) {
    // Only its own agent, with this record and an observation of the database, can say that it is not.
    const Report* report = view.report_of(node);
    const bool is_informed =
        report != nullptr && report->version >= record.version && report->database.state != ServerState::unknown;
    const bool is_remembered = !is_informed && record.primary.promoted_by_hand.contains(node);
    if (could_be_adopted(record, node, member) && (is_remembered || (report != nullptr && report->promoted_by_hand))) {
      nodes.insert(node);
    }
  }
  return nodes;
}

bool has_made_way_for(const View& view, const NodeName& successor) {
  const Report* owner = view.owner_report();
  return owner != nullptr && has_stepped_down(owner->database) && owner->version >= view.record.version &&
         view.record.primary.promoted_by_hand.contains(successor);
}

NodeSet possible_successors(const View& view) {
  const Report* owner = view.owner_report();
  if (view.record.protection != Protection::resuming || owner == nullptr || !has_stepped_down(owner->database)) {
    return {};
  }
  NodeSet writers = writers_by_hand(view);
  if (writers.size() > 1) {
    return {};
  }
  return writers.empty() ? unseen_databases(view) : writers;
}

std::optional<Obstacle> adoption_obstacle(const View& view, const NodeName& target) {
  NodeSet promoted = promoted_by_hand(view);
  promoted.erase(target);
  if (!promoted.empty()) {
    return Obstacle{Obstacle::promoted_by_hand,
                    fmt::format("{} was promoted by hand. efmctl promote -target {} makes it the primary; efmctl "
                                "promote -accept-data-loss with any other target gives its commits up.",
                                to_string(promoted), *promoted.begin())};
  }
  NodeSet possible = possible_successors(view);
  possible.erase(target);
  if (!possible.empty()) {
    return Obstacle{Obstacle::unprotected,
                    fmt::format("{} may have been promoted by hand while failover was suspended. Make sure that it "
                                "takes no writes; then efmctl promote -accept-data-loss goes on without it.",
                                to_string(possible))};
  }
  return std::nullopt;
}

bool can_take_over_as_it_is(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  const PrimaryRole& role = view.record.primary;
  if (report == nullptr || node == role.owner) {
    return false;
  }
  const Database& database = report->database;
  const bool has_later_timeline = role.timeline != 0 && database.wal.timeline > role.timeline;
  const bool takes_no_writes = (database.in_recovery || is_down(database)) && !is_leaving_recovery(database);
  const bool has_left_history = report->promoted_by_hand || (database.marked && has_later_timeline);
  return takes_no_writes && has_left_history && !database.rebuilding && !is_foreign(view.record, database);
}

NodeSet standbys_within(const View& view, const NodeName& node, const Positions& standbys) {
  const std::optional<WalPosition> shared = shared_history(view, node);
  return nodes_where(
      standbys, [&](const NodeName&, const WalPosition& position) { return shared && !holds_more(position, *shared); });
}

std::optional<Obstacle> takeover_loss(const View& view, const NodeName& node, Positions standbys) {
  const std::optional<WalPosition> shared = shared_history(view, node);
  if (!shared) {
    return Obstacle{Obstacle::commits_at_risk,
                    fmt::format("It is not known where {} left the primary's history.", node)};
  }
  Positions others = standbys;
  if (const Report* owner = view.owner_report()) {
    others[view.record.primary.owner] = owner->database.wal;
    if (is_alive_as_primary(owner->database) || owner->database.is_measuring) {
      return Obstacle{Obstacle::commits_at_risk, fmt::format("The primary may hold commits that {} lacks.", node)};
    }
  }
  for (const auto& [other, position] : others) {
    if (holds_more(position, *shared)) {
      return Obstacle{Obstacle::commits_at_risk,
                      fmt::format("{} holds WAL after {}, which {} lacks.", other, to_string(shared->received), node)};
    }
  }
  standbys[node] = *shared;
  return commit_obstacle(view, standbys);
}

}  // namespace efm::core
