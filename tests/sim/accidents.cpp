#include "sim/accidents.h"

#include <algorithm>

namespace efm::sim {
namespace {

constexpr Duration time_to_serve = 60s;

void demand(Cluster& cluster, const std::string& outcome, const std::function<bool()>& condition) {
  if (!cluster.run_until(condition, time_to_serve)) {
    throw Violation(fmt::format("at {}: waited in vain for {}", to_string(cluster.world().now()), outcome));
  }
}

std::vector<NodeName> shuffled_nodes(Cluster& cluster) {
  std::vector<NodeName> nodes = cluster.nodes();
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    std::swap(nodes[i], nodes[i + cluster.world().draw() % (nodes.size() - i)]);
  }
  return nodes;
}

NodeName any_standby(Cluster& cluster) {
  return cluster.world().pick(cluster.record().primary.priority);
}

// The primary goes on writing, and `standby` gets none of it.
void starve(Cluster& cluster, const NodeName& standby) {
  cluster.world().note(standby, "** loses its upstream");
  Postgres::point_at(*cluster.server(standby), "elsewhere");
}

void demand_successor(Cluster& cluster) {
  const NodeName primary = cluster.writer();
  const bool is_ready = cluster.host(any_standby(cluster)).agent->snapshot().failover_ready;
  cluster.power_off(primary);
  if (is_ready) {
    demand(cluster, "a successor", [&] { return !cluster.writer().empty(); });
  }
}

}  // namespace

namespace accident {

void blip(Cluster& cluster) {
  const NodeName primary = cluster.writer();
  const std::uint64_t run = cluster.server(primary)->run;
  if (cluster.world().chance(50)) {
    cluster.freeze_agent(primary);
  } else {
    for (const NodeName& node : cluster.nodes()) {
      cluster.isolate(node);
    }
  }
  cluster.run(cluster.world().draw(1s, 5 * cluster.host(primary).settings.node_timeout));
  cluster.heal_network();
  cluster.thaw_agent(primary);
  cluster.run(10s);
  if (cluster.writer() != primary || cluster.server(primary)->run != run) {
    throw Violation(fmt::format("{} did not outlive a blip", primary));
  }
}

void power_down(Cluster& cluster) {
  World& world = cluster.world();
  const NodeName primary = cluster.writer();
  for (const NodeName& node : shuffled_nodes(cluster)) {
    cluster.stop_agent(node);
    demand(cluster, "an agent to exit", [&] { return !cluster.host(node).agent; });
    cluster.stop_database(node);
    cluster.run(world.draw(1s, 3s));
    cluster.power_off(node);
  }
  std::vector<NodeName> booting = shuffled_nodes(cluster);
  std::erase(booting, primary);
  booting.resize(cluster.nodes().size() / 2);
  booting.insert(booting.begin() + world.draw(0, static_cast<int>(booting.size())), primary);
  for (const NodeName& node : booting) {
    cluster.power_on(node);
    cluster.run(world.draw(0ms, 8s));
  }
  demand(cluster, "the primary to start", [&] { return cluster.server(primary)->is_writable(); });
}

void restore(Cluster& cluster) {
  World& world = cluster.world();
  const NodeName primary = cluster.writer();
  const std::uint64_t snapshot = cluster.server(primary)->wal.end();
  if (world.chance(30)) {
    starve(cluster, any_standby(cluster));
  }
  cluster.run(world.draw(2s, 6s));

  const std::vector<NodeName> victims = world.chance(50) ? shuffled_nodes(cluster) : std::vector{primary};
  for (const NodeName& node : victims) {
    cluster.power_off(node);
  }
  cluster.restore(primary, snapshot);
  for (const NodeName& node : victims) {
    if (node == primary || world.chance(80)) {
      cluster.power_on(node);
    }
    cluster.run(world.draw(0ms, world.chance(50) ? 100ms : 8s));
  }
  cluster.run(20s);
}

void restore_and_start(Cluster& cluster) {
  World& world = cluster.world();
  const NodeName primary = cluster.writer();
  const NodeName standby = any_standby(cluster);
  const std::uint64_t snapshot = cluster.server(primary)->wal.end();
  cluster.order(standby, core::command::Pause{true});
  cluster.run(world.draw(3s, 6s));
  cluster.kill_database(primary);
  cluster.restore(primary, snapshot);
  cluster.excuse_loss();
  const Wal held = cluster.server(standby)->wal;
  cluster.run(world.draw(0ms, 2s));
  cluster.start_database(primary);
  cluster.run(world.draw(1s, 12s));
  cluster.order(standby, core::command::Pause{false});
  cluster.run(20s);
  const bool has_both_sides =
      cluster.server(standby)->wal.contains(held) && !cluster.server(primary)->wal.contains(held);
  if (!has_both_sides || !cluster.writer().empty()) {
    throw Violation(fmt::format("the fork between {} and {} was not left to the DBA", primary, standby));
  }
}

void crash_ahead_of_standbys(Cluster& cluster) {
  World& world = cluster.world();
  const NodeName primary = cluster.writer();
  cluster.run(10s);
  for (const NodeName& standby : std::vector{cluster.record().primary.priority}) {
    starve(cluster, standby);
  }
  cluster.run(world.draw(500ms, 2s));
  cluster.environment().postgres.rescue_failure_percent = world.pick<int>({0, 100});
  cluster.server(primary)->cannot_start = world.chance(30);
  cluster.kill_database(primary);
  demand(cluster, "a primary", [&] { return !cluster.writer().empty(); });
}

void promote_by_hand(Cluster& cluster) {
  World& world = cluster.world();
  const NodeName primary = cluster.writer();
  const NodeName standby = any_standby(cluster);
  const bool pauses = world.chance(60);
  if (pauses) {
    cluster.order(standby, core::command::Pause{true});
    cluster.run(1s);
  }
  cluster.hold_replay(standby, world.chance(50) ? world.draw(0ms, 15s) : 0ms);
  if (world.chance(50)) {
    cluster.stop_database(primary);
    demand(cluster, "the primary to stop", [&] { return cluster.server(primary)->postmaster == Postmaster::absent; });
  } else {
    cluster.power_off(primary);
  }
  cluster.run(world.draw(0ms, 2s));
  cluster.promote_by_hand(standby);
  cluster.run(world.draw(0ms, world.chance(50) ? 100ms : 8s));
  if (world.chance(20)) {
    cluster.power_off(standby);
  }
  if (pauses) {
    cluster.ask(world.pick(cluster.nodes()), core::command::Pause{false});
  }
  cluster.run(20s);
}

void stall_standby(Cluster& cluster) {
  const NodeName standby = any_standby(cluster);
  cluster.hang_database(standby);
  cluster.run(cluster.world().draw(1s, 20s));
  cluster.hang_database(standby, false);
  demand(cluster, "the standby to count again", [&] { return cluster.defect().empty(); });
  demand_successor(cluster);
}

void slow_disks(Cluster& cluster) {
  const Duration latency = cluster.world().draw(100ms, 1500ms);
  for (const NodeName& node : cluster.nodes()) {
    cluster.host(node).storage.time_per_write = latency;
  }
  demand_successor(cluster);
}

void lose_candidate(Cluster& cluster) {
  const NodeName candidate = any_standby(cluster);
  const core::Phase phase = cluster.world().pick<core::Phase>(
      {core::Phase::checkpointing, core::Phase::shutting_down, core::Phase::handing_over, core::Phase::fencing});
  cluster.ask(cluster.writer(), core::command::Promote{.switchover = true, .target = candidate});
  cluster.run_until([&] { return is_in_phase(cluster.record(), phase); }, 5s, 1ms);
  if (is_in_phase(cluster.record(), phase)) {
    cluster.power_off(candidate);
    demand(cluster, "a primary", [&] { return !cluster.record().operation && !cluster.writer().empty(); });
  }
}

}  // namespace accident

void suffer_accident(Cluster& cluster) {
  using namespace accident;
  const std::vector accidents{
      blip,          power_down, restore,       restore_and_start, crash_ahead_of_standbys, promote_by_hand,
      stall_standby, slow_disks, lose_candidate};
  cluster.world().pick(accidents)(cluster);
}

}  // namespace efm::sim
