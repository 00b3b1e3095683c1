#include "sim/repair.h"

#include "core/primary/failover/evidence.h"

namespace efm::sim {
namespace {

constexpr Duration time_to_recover = 180s;

// Longer than any node.timeout, so that the agents have marked what must not start writable.
constexpr Duration time_between_rounds = 8s;

void end_faults(Cluster& cluster) {
  Environment& environment = cluster.environment();
  environment.task_failure_percent = environment.slow_task_percent = 0;
  environment.postgres.write_percent = 50;
  environment.postgres.rescue_failure_percent = 0;
  cluster.heal_network();
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_on(node);
    cluster.start_agent(node);
    cluster.thaw_agent(node);
    if (Server* server = cluster.server(node)) {
      server->hung = server->refuses_clients = server->cannot_start = false;
    }
    cluster.host(node).storage.time_per_write = {};
  }
}

void tend_standby(Cluster& cluster, const Server& server) {
  const NodeName& node = server.name;
  const core::Report report = cluster.host(node).agent->snapshot().nodes.at(node).report;
  const core::Member* member = find_member(cluster.record(), node);
  const bool is_forked =
      core::contradicts_owner(cluster.record(), report.database) || (member != nullptr && member->forked_at != Lsn{});
  if (report.promoted_by_hand || server.promoted_at || cluster.record().primary.is_disputed) {
    return;
  }
  if (server.postmaster == Postmaster::absent && server.is_standby && !server.marked && !server.rebuilding &&
      cluster.world().chance(50)) {
    cluster.start_database(node);
  } else if (is_forked || (report.diverged && !cluster.host(node).settings.auto_rewind)) {
    cluster.ask(node, core::command::CreateStandby{.replace = true});
  } else if (report.role == core::Role::idle) {
    cluster.ask(node, core::command::Resume{});
  }
}

// Where there are two histories, either may be chosen.
void choose_history(Cluster& cluster) {
  const core::PrimaryRole& role = cluster.record().primary;
  NodeSet rivals = role.is_disputed ? core::forked_members(cluster.record()) : role.promoted_by_hand;
  // A primary that has gone back in time is left to the DBA where no standby may take over by itself.
  if (rivals.empty() && cluster.server(role.owner)->has_gone_back && !cluster.record().operation &&
      cluster.count_events("primary_held_back") > 0) {
    rivals = {NodeName{}};
  }
  if (rivals.empty() || cluster.record().paused) {
    return;
  }
  World& world = cluster.world();
  NodeName target = world.chance(50) ? role.owner : world.pick<NodeName>({rivals.begin(), rivals.end()});
  // While one of them takes writes, every other choice is refused, and an operation cannot go on.
  for (const NodeName& rival : role.promoted_by_hand) {
    const Server& server = *cluster.server(rival);
    if (server.postmaster == Postmaster::absent || server.in_recovery) {
      continue;
    }
    if (cluster.record().operation) {
      return cluster.stop_database(rival);
    }
    target = rival;
  }
  if (world.chance(30)) {
    world.note("", "** efmctl promote {}", target);
    cluster.ask(world.pick(cluster.nodes()), core::command::Promote{.target = target});
  } else {
    cluster.accept_loss(world.pick(cluster.nodes()), target);
  }
}

void make_round(Cluster& cluster, const NodeSet& taken_down) {
  // Some may still have been leaving when the faults ended.
  for (const NodeName& node : cluster.nodes()) {
    cluster.start_agent(node);
  }
  const core::Record& record = cluster.record();
  const NodeName& owner = record.primary.owner;
  if (!record.operation && taken_down.contains(owner) && cluster.server(owner)->postmaster == Postmaster::absent) {
    cluster.start_database(owner);
  }
  if (record.paused) {
    cluster.ask(cluster.world().pick(cluster.nodes()), core::command::Pause{false});
  }
  for (const NodeName& node : cluster.nodes()) {
    if (!record.allowed.contains(node)) {
      cluster.ask(cluster.world().pick(cluster.nodes()), core::command::AllowNode{node});
    }
  }
  choose_history(cluster);
  tend_standbys(cluster);
}

}  // namespace

void tend_standbys(Cluster& cluster) {
  for (const auto& [node, server] : cluster.environment().postgres.servers()) {
    if (node != cluster.record().primary.owner && cluster.host(node).agent) {
      tend_standby(cluster, server);
    }
  }
}

void repair(Cluster& cluster, const NodeSet& taken_down) {
  end_faults(cluster);
  const Time end = cluster.world().now() + time_to_recover;
  while (!cluster.run_until([&] { return cluster.defect().empty(); }, time_between_rounds, 500ms)) {
    if (cluster.world().now() >= end) {
      throw Violation("no recovery: " + cluster.defect());
    }
    make_round(cluster, taken_down);
  }
}

}  // namespace efm::sim
