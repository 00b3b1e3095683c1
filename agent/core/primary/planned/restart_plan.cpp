#include "core/primary/planned/restart_plan.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/succession.h"
#include "core/primary/planned/stages.h"
#include "core/primary/readiness/checklist.h"
#include "core/primary/readiness/readiness.h"

namespace efm::core {
namespace {

struct LimitValues {
  std::uint64_t in_force = 0;
  std::uint64_t next = 0;
};

std::optional<LimitValues> limit_values(const View& view, const NodeName& node, const std::string& name) {
  const Report* report = view.report_of(node);
  if (report == nullptr || !report->readiness || !report->readiness->limits.contains(name)) {
    return std::nullopt;
  }
  const Limits& limits = report->readiness->limits;
  const auto next = limits.find(after_restart(name));
  return LimitValues{limits.at(name), next == limits.end() ? limits.at(name) : next->second};
}

bool has_limit_that(const View& view, const NodeName& node, const auto& compare) {
  return std::ranges::any_of(shared_limits, [&](const char* name) {
    const auto values = limit_values(view, node, name);
    return values && compare(values->next, values->in_force);
  });
}

// The files count too, since a restart reads them whether or not they were reloaded.
bool needs_restart(const View& view, const NodeName& node) {
  return !view.report_of(node)->database.configuration.pending_restart.empty() ||
         has_limit_that(view, node, std::not_equal_to{});
}

std::optional<std::string> standby_objection(const View& view, const NodeName& node, bool is_restarted,
                                             bool is_primary_restarted) {
  const Database& database = view.report_of(node)->database;
  // PostgreSQL pauses the replay of a standby whose limits are too low, and then a restart is the cure.
  if (is_restarted && database.replay_paused && !limit_shortfall(view, node, false)) {
    return fmt::format("Replay is paused on {}, and a restart would resume it.", node);
  }
  if (auto reason = is_restarted ? std::nullopt : why_not_following(view, node)) {
    return reason;
  }
  return is_restarted || is_primary_restarted ? limit_shortfall(view, node, is_restarted) : std::nullopt;
}

std::optional<std::string> restart_objection(const View& view, const NodeSet& chosen) {
  const NodeName& owner = view.record.primary.owner;
  for (const NodeName& node : database_members(view.record)) {
    if (auto reason = chosen.contains(node) ? why_not_restartable(view, node) : std::nullopt) {
      return reason;
    }
    if (auto reason = node == owner ? std::nullopt
                                    : standby_objection(view, node, chosen.contains(node), chosen.contains(owner))) {
      return reason;
    }
  }
  return std::nullopt;
}

std::vector<RestartTurn> order_turns(const View& view, const NodeSet& chosen, bool in_place) {
  const NodeName& owner = view.record.primary.owner;
  std::vector<RestartTurn> standbys;
  for (const NodeName& node : chosen) {
    if (node != owner) {
      standbys.push_back({node});
    }
  }
  // One that does not follow is of no use as it is, and must be before a sound one is stopped.
  std::stable_partition(standbys.begin(), standbys.end(),
                        [&](const RestartTurn& turn) { return why_not_following(view, turn.node).has_value(); });
  if (!chosen.contains(owner)) {
    return standbys;
  }
  std::vector<RestartTurn> turns = standbys;
  if (!has_limit_that(view, owner, std::less{})) {
    const bool has_successor =
        std::ranges::any_of(view.record.primary.priority, [&](const NodeName& node) { return !unfitness(view, node); });
    turns.push_back({owner, has_successor && !in_place});
    return turns;
  }
  // Where another limit rises, a standby restarts twice. The first time it keeps the one that falls.
  std::erase_if(turns, [&](const RestartTurn& turn) {
    return !limit_shortfall(view, turn.node, false) && !why_not_following(view, turn.node);
  });
  turns.push_back({owner});
  turns.insert(turns.end(), standbys.begin(), standbys.end());
  return turns;
}

}  // namespace

RestartPlan plan_restart(const View& view, bool only_pending, bool in_place) {
  if (!is_owner_writable(view) || view.record.primary.is_disputed) {
    return {.objection = "There is no running primary with an agent that can be heard."};
  }
  NodeSet chosen;
  for (const NodeName& node : database_members(view.record)) {
    const Report* report = view.report_of(node);
    if (report == nullptr) {
      return {.objection = fmt::format(
                  "The agent on {} cannot be heard. Bring it back, or run efmctl reset-members if it is gone.", node)};
    }
    if (!only_pending || needs_restart(view, node)) {
      chosen.insert(node);
    }
  }
  if (auto objection = chosen.empty() ? std::nullopt : restart_objection(view, chosen)) {
    return {.objection = std::move(*objection)};
  }
  return {.turns = order_turns(view, chosen, in_place)};
}

std::string to_string(const std::vector<RestartTurn>& turns, const NodeName& primary) {
  std::string text;
  for (const RestartTurn& turn : turns) {
    text += fmt::format("{}{}", text.empty() ? "The order is " : ", then ", turn.node);
    if (turn.node == primary) {
      text += turn.by_switchover ? " by a switchover" : " in place";
    }
  }
  return turns.empty() ? "No server needs a restart." : text + ".";
}

std::optional<std::string> why_not_following(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  if (report == nullptr) {
    return fmt::format("The agent on {} cannot be heard.", node);
  }
  const Database& database = report->database;
  if (report->role != Role::standby || !is_running_standby(database)) {
    return fmt::format("{} does not run as a standby.{}{}", node, report->hindrance.empty() ? "" : " ",
                       report->hindrance);
  }
  // A delayed standby connects only when it needs more WAL.
  if (!database.delayed && (!database.streaming || !view.record.members.at(node).in_lineage)) {
    return fmt::format("{} does not stream.", node);
  }
  if (database.replay_paused) {
    return fmt::format("Replay is paused on {}.", node);
  }
  return std::nullopt;
}

std::optional<std::string> why_not_restartable(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  if (report == nullptr || report->leaving || view.members.at(node).late || !report->planned) {
    return fmt::format("The agent on {} cannot be heard, is stopping, or is of an earlier release.", node);
  }
  const Role role = node == view.record.primary.owner ? Role::primary : Role::standby;
  if (report->role != role || report->condition != Condition::healthy ||
      report->database.state != ServerState::running) {
    return fmt::format("The database on {} does not run as it should; see efmctl cluster-status.", node);
  }
  for (const Concern& concern : all_concerns(view)) {
    if (concern.node == node && concern.spoils_return) {
      return to_string(concern);
    }
  }
  return std::nullopt;
}

std::optional<std::string> limit_shortfall(const View& view, const NodeName& node, bool is_restarted) {
  const NodeName& owner = view.record.primary.owner;
  for (const char* name : shared_limits) {
    const auto own = limit_values(view, node, name);
    const auto needed = limit_values(view, owner, name);
    if (own && needed && (is_restarted ? own->next : own->in_force) < needed->next) {
      return fmt::format("{} would be {} on {} and {} on the primary {}. efmctl db-set makes it the same everywhere.",
                         name, is_restarted ? own->next : own->in_force, node, needed->next, owner);
    }
  }
  return std::nullopt;
}

}  // namespace efm::core
