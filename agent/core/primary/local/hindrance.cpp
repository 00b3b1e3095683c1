#include "core/primary/local/hindrance.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/adoption.h"
#include "core/primary/failover/evidence.h"

namespace efm::core {
namespace {

NodeSet unexamined_holders(const View& view, const NodeSet& unexamined) {
  const auto is_examined = [&](const NodeName& node, const Member&) { return !unexamined.contains(node); };
  NodeSet holders = possible_sole_holders(view, nodes_where(view.record.members, is_examined));
  std::erase_if(holders, [&](const std::string& name) { return !unexamined.contains(name); });
  return holders;
}

// Only a disk that has gone back can lack what a standby has, and an agent that stayed up knows whether it has.
std::optional<Obstacle> absence_obstacle(const View& view, const LocalState& local) {
  const NodeName& self = view.settings.self;
  const bool has_gone_back = forgotten_wal(view, local.database) > 0;
  const NodeSet unexamined = unexamined_standbys(view);
  if (unexamined.empty() || (remembered_position(view, self) != Lsn{} && !has_gone_back)) {
    return std::nullopt;
  }
  const bool is_any_expected = std::ranges::any_of(unexamined, [&](const NodeName& node) {
    return view.record.voters.contains(node) || view.report_of(node) != nullptr;
  });
  if (is_any_expected && !local.has_waited) {
    return Obstacle{Obstacle::examining, fmt::format("{} waits to learn what {} holds.", self, to_string(unexamined))};
  }
  const NodeSet holders = unexamined_holders(view, unexamined);
  if (holders.empty() || (local.database.state == ServerState::stopped && !has_gone_back)) {
    return std::nullopt;
  }
  return Obstacle{Obstacle::commits_at_risk,
                  fmt::format("Nothing shows that the disk of {0} has kept all that it wrote, and {1} may hold "
                              "synchronous commits that it lacks. Bring that node back, or run efmctl promote -target "
                              "{0} -accept-data-loss.",
                              self, to_string(holders))};
}

}  // namespace

std::optional<Obstacle> start_obstacle(const View& view, const LocalState& local) {
  const Database& database = local.database;
  // Only its fence file is left to remove.
  if (is_alive_as_primary(database)) {
    return std::nullopt;
  }
  if (auto dispute = dispute_obstacle(view)) {
    return dispute;
  }
  if (!promoted_by_hand(view).empty()) {
    return adoption_obstacle(view);
  }
  if (database.is_measuring || database.state == ServerState::starting || database.state == ServerState::stopping) {
    return Obstacle{Obstacle::examining, fmt::format("{} is finding the end of its WAL.", view.settings.self)};
  }
  if (const std::string why = why_behind(view, database); !why.empty()) {
    return Obstacle{Obstacle::behind,
                    fmt::format("{0} is not started, since {1}. Unless a standby takes over, run efmctl "
                                "promote. To go on with this data, add -target {0} -accept-data-loss.",
                                view.settings.self, why)};
  }
  return absence_obstacle(view, local);
}

bool is_passing(const Obstacle& obstacle) {
  return obstacle.kind == Obstacle::examining;
}

bool is_start_due(const LocalState& local) {
  const Database& database = local.database;
  const bool was_stopped_by_us = is_down(database) && !database.in_recovery && local.awaiting_start;
  const bool is_ours_to_start = database.marked || was_stopped_by_us || local.may_restart;
  return local.should_run && !database.suspended && is_ours_to_start;
}

bool holds_other_history(const View& view, const LocalState& local) {
  return local.promoted_by_hand || contradicts_owner(view.record, local.database) ||
         view.record.members.at(view.settings.self).forked_at != Lsn{};
}

bool rejoins_by_itself(const View& view, const LocalState& local) {
  const Settings& settings = view.settings;
  return local.should_run &&
         (settings.auto_rewind || settings.auto_basebackup || view.record.primary.returning == settings.self);
}

std::string standby_hindrance(const View& view, const LocalState& local) {
  const NodeName& self = view.settings.self;
  const NodeName& owner = view.record.primary.owner;
  if (owner.empty() || is_foreign(view.record, local.database) || view.record.primary.is_disputed ||
      find_standing_order(view.record, self) != nullptr) {
    return {};
  }
  if (local.promoted_by_hand) {
    return fmt::format(
        "{0} was promoted by hand, and is left as it is. efmctl promote -target {0} makes it the primary. "
        "efmctl promote -target {1} -accept-data-loss gives its commits up, and lets it rejoin.",
        self, owner);
  }
  if (holds_other_history(view, local)) {
    return fmt::format(
        "{} holds commits that the primary lacks, and no rewind can undo them. Save what you need, then run "
        "efmctl create-standby there.",
        self);
  }
  if (local.monitoring || local.diverged || local.being_rebuilt) {
    return {};
  }
  if (needs_rejoin(local) && !rejoins_by_itself(view, local)) {
    return fmt::format("{} does not rejoin by itself, since {}. Run efmctl resume there.", self,
                       local.should_run ? "auto.rewind is off" : "its database was stopped or replaced by hand");
  }
  if (!needs_rejoin(local) && is_down(local.database)) {
    return fmt::format("The standby on {} is down ({}). Start it, or run efmctl resume there.", self,
                       local.database.error);
  }
  return {};
}

}  // namespace efm::core
