#include "core/primary/synchronous/orders.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/model/commit_rule.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/failover/succession.h"

namespace efm::core {
namespace {

// An empty list would let every commit through.
constexpr const char* nobody = "\"efm: no standby\"";

template <typename Condition>
NodeSet those_of(NodeSet nodes, const Condition& condition) {
  std::erase_if(nodes, [&](const NodeName& node) { return !condition(node); });
  return nodes;
}

NodeSet first_filled(const std::vector<NodeSet>& choices) {
  const auto found = std::ranges::find_if(choices, [](const NodeSet& nodes) { return !nodes.empty(); });
  return found == choices.end() ? NodeSet{} : *found;
}

NodeSet nameable_standbys(const Record& record, const NodeName& primary) {
  return nodes_where(record.members, [&](const NodeName& node, const Member& member) {
    return member.has_database && node != primary && has_own_name(record, node);
  });
}

// The standbys on other sites, or all of them in a cluster that has no other site.
NodeSet distant_standbys(const Record& record, const NodeName& primary) {
  const NodeSet all = nameable_standbys(record, primary);
  const std::string& home = record.members.at(primary).site;
  const auto is_distant = [&](const NodeName& node) {
    const std::string& site = record.members.at(node).site;
    return !home.empty() && !site.empty() && site != home;
  };
  return first_filled({those_of(all, is_distant), all});
}

std::string value_naming(const Record& record, const NodeSet& nodes) {
  std::string list;
  for (const NodeName& node : nodes) {
    list += list.empty() ? "\"" : ", \"";
    for (const char letter : record.members.at(node).application_name) {
      list.append(letter == '"' ? 2 : 1, letter);
    }
    list += '"';
  }
  return fmt::format("ANY 1 ({})", list.empty() ? nobody : list);
}

NodeSet choose_listed(const View& view, const Record& next, const SynchronousReport& report) {
  const NodeName& owner = next.primary.owner;
  const NodeSet& listed = next.primary.synchronous.listed;
  const auto keeps_up = [&](const NodeName& node) {
    return report.keeping_up.contains(node) || (!report.is_sure && listed.contains(node));
  };
  // A holder that an election cannot hear stands in the way of every failover.
  const auto can_be_heard = [&](const NodeName& node) {
    const Member& member = next.members.at(node);
    const Report* standby = view.report_of(node);
    return member.presence == Presence::present && member.in_lineage &&
           (standby == nullptr || standby->role == Role::standby);
  };
  const NodeSet allowed = distant_standbys(next, owner);
  const NodeSet distant = those_of(allowed, keeps_up);
  if (view.settings.synchronous_mode == SynchronousMode::strict) {
    const auto is_listed = [&](const NodeName& node) { return listed.contains(node); };
    return first_filled({those_of(distant, can_be_heard), distant, those_of(allowed, is_listed), allowed});
  }
  const NodeSet any = those_of(nameable_standbys(next, owner), keeps_up);
  return first_filled({those_of(distant, can_be_heard), distant, those_of(any, can_be_heard), any});
}

void give_order(Record& next, NodeSet listed, std::string value, RunId run) {
  SynchronousSet& set = next.primary.synchronous;
  CommitRule& rule = next.primary.commit_rule;
  if (value.empty()) {
    rule = {};
    set.holders.clear();
  }
  rule.names.merge(parse_commit_rule(value).names);
  set.holders.insert(listed.begin(), listed.end());
  set = {next.version, next.primary.epoch, run, std::move(value), std::move(listed), set.holders};
}

// Whether the owner may have acknowledged a commit that none of the holders has.
bool has_escaped(const PrimaryRole& role, const Report& owner) {
  const SynchronousSet& set = role.synchronous;
  if (set.epoch != role.epoch || owner.synchronous.abandoned == set.version) {
    return true;
  }
  if (!is_running_primary(owner.database) || owner.version < set.version || role.commit_rule.count == 0) {
    return false;
  }
  const CommitRule in_force = parse_commit_rule(owner.database.synchronous_standby_names);
  return in_force.count == 0 || !std::ranges::includes(role.commit_rule.names, in_force.names);
}

void settle_order(const View& view, Draft& draft, const Report& owner) {
  PrimaryRole& role = draft.next.primary;
  SynchronousSet& set = role.synchronous;
  const Lsn position = owner.synchronous.position;
  const bool has_caught_up = std::ranges::any_of(standby_positions(view), [&](const auto& standby) {
    return set.listed.contains(standby.first) && standby.second.received >= position;
  });
  if (set.settled || owner.synchronous.in_force != set.version || !(has_caught_up || set.value.empty())) {
    return;
  }
  if (!set.value.empty() && role.commit_rule.count == 0) {
    draft.events.push_back({Level::info, "synchronous_established", "Replication is synchronous",
                            fmt::format("Every commit of {} is on a standby.", role.owner),
                            fmt::format("Commits wait for one of {}.", to_string(set.listed)), "Nothing."});
  }
  set.settled = true;
  set.holders = set.listed;
  role.commit_rule = parse_commit_rule(set.value);
  role.commit_rule.floor = set.value.empty() ? Lsn{} : position;
}

void announce_order(Draft& draft, const NodeSet& listed, const std::string& value, const Report& owner) {
  const PrimaryRole& role = draft.next.primary;
  const SynchronousSet& set = role.synchronous;
  if (value == set.value || set.version == 0) {
    return;
  }
  if (value.empty() && owner.synchronous.abandoned != set.version) {
    draft.events.push_back(announce_asynchronous(role.owner));
  } else if (!value.empty() && !set.value.empty()) {
    const bool is_local = !std::ranges::includes(distant_standbys(draft.next, role.owner), listed);
    draft.events.push_back({Level::warning, "synchronous_changed", "The synchronous standbys have changed",
                            is_local ? "No standby on another site keeps up." : "A standby has come or gone.",
                            fmt::format("synchronous_standby_names on {} becomes '{}'.", role.owner, value),
                            is_local ? "Check the other sites." : "Nothing."});
  }
}

}  // namespace

bool has_own_name(const Record& record, const NodeName& node) {
  // "*" admits any receiver, quoted or not.
  const std::string& name = record.members.at(node).application_name;
  return !name.empty() && name != "*" && std::ranges::none_of(record.members, [&](const auto& other) {
    return other.first != node && is_same_standby_name(other.second.application_name, name);
  });
}

void review_synchronous_set(const View& view, Draft& draft) {
  Record& next = draft.next;
  PrimaryRole& role = next.primary;
  const SynchronousSet& set = role.synchronous;
  const Report* owner = view.owner_report();
  if (owner == nullptr) {
    return;
  }
  const RunId run = view.members.at(role.owner).run;
  const std::string& in_force = owner->database.synchronous_standby_names;
  const bool is_writable = is_owner_writable(view) && owner->version >= set.version;
  const bool is_void = set.version != 0 && has_escaped(role, *owner);
  const bool has_drifted = is_writable && set.settled && in_force != set.value;
  if (is_void) {
    role.commit_rule = {};
  }

  NodeSet listed = set.listed;
  std::string value = set.value;
  if (is_writable && !is_hands_off(next)) {
    const bool may_degrade = view.settings.synchronous_mode == SynchronousMode::on;
    const bool is_sure = owner->synchronous.is_sure;
    listed = choose_listed(view, next, owner->synchronous);
    // The DBA's own value stays until there is a standby to put in its place.
    const bool can_wait = may_degrade || !is_sure || !in_force.empty();
    if (set.version == 0 && listed.empty() && can_wait) {
      return;
    }
    // Standbys that have had no time to connect are no reason to degrade.
    if (listed.empty() && !is_sure && !set.value.empty()) {
      listed = distant_standbys(next, role.owner);
    }
    value = listed.empty() && may_degrade ? "" : value_naming(next, listed);
  }
  if (has_drifted && owner->synchronous.abandoned != set.version) {
    draft.events.push_back({Level::warning, "synchronous_overridden", "synchronous_standby_names was changed by hand",
                            fmt::format("It is '{}' on {}, not '{}'.", in_force, role.owner, set.value),
                            "The agents set it back, unless the cluster is paused.",
                            "To set it yourself, make synchronous.mode unmanaged."});
  }
  const bool is_for_another_run = set.version != 0 && !set.settled && set.run != run;
  const bool has_changed = value != set.value || listed != set.listed;
  if (is_void || has_drifted || is_for_another_run || has_changed) {
    announce_order(draft, listed, value, *owner);
    give_order(next, std::move(listed), std::move(value), run);
  } else if (is_writable && set.version != 0 && in_force == set.value) {
    settle_order(view, draft, *owner);
  }
}

void order_for_promotion(const View& view, Record& next) {
  PrimaryRole& role = next.primary;
  const Operation& operation = next.operation.value();
  const NodeSet distant = distant_standbys(next, role.owner);
  const bool may_degrade = view.settings.synchronous_mode == SynchronousMode::on;
  const auto follows = [&](const NodeName& node) { return operation.followers.contains(node); };
  const NodeSet all = nameable_standbys(next, role.owner);
  const NodeSet listed =
      first_filled({those_of(distant, follows), may_degrade ? those_of(all, follows) : NodeSet{}, distant});

  // The candidate's value as a standby may be in force for a while yet.
  role.commit_rule = parse_commit_rule(standby_value(next, role.owner));
  role.commit_rule.floor = operation.position;
  role.synchronous.holders = distant;
  give_order(next, listed, value_naming(next, listed), view.members.at(role.owner).run);
}

std::string standby_value(const Record& record, const NodeName& node) {
  return value_naming(record, distant_standbys(record, node));
}

std::optional<Obstacle> synchronous_obstacle(const View& view, const Positions& positions) {
  const PrimaryRole& role = view.record.primary;
  const SynchronousSet& set = role.synchronous;
  if (view.settings.synchronous_mode == SynchronousMode::unmanaged) {
    return std::nullopt;
  }
  // With two voters the owner degrades on its own. No election passes it over, so its word is always there.
  const Report* owner = view.owner_report();
  const bool may_have_degraded = owner != nullptr && owner->database.synchronous_standby_names.empty();
  const bool has_order = role.commit_rule.count > 0 && set.version != 0 && set.epoch == role.epoch;
  if (!has_order || may_have_degraded || (owner != nullptr && has_escaped(role, *owner))) {
    return Obstacle{Obstacle::commits_at_risk,
                    "Replication is not synchronous at present, so the standbys may lack commits."};
  }
  const NodeSet unheard = those_of(
      set.holders, [&](const NodeName& node) { return !positions.contains(node) && !has_never_followed(view, node); });
  if (!unheard.empty()) {
    return Obstacle{Obstacle::commits_at_risk,
                    fmt::format("{} may hold the only copy of a commit and cannot be consulted.", to_string(unheard))};
  }
  return std::nullopt;
}

Event announce_asynchronous(const NodeName& primary) {
  return {Level::severe,
          "synchronous_degraded",
          "Replication is asynchronous",
          fmt::format("No standby keeps up with {}.", primary),
          "Commits no longer wait. Until a standby has caught up, a failover takes efmctl promote -accept-data-loss.",
          "Bring a standby back; replication then becomes synchronous by itself."};
}

}  // namespace efm::core
