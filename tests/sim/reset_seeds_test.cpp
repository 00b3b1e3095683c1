// Random ties, with slow and failing resets, quick reboots, restarted agents and clocks that differ.
// One seed prints its trace:
//
//   EFM_SIM_SEEDS=1 EFM_SIM_FIRST_SEED=17 build/tests/bin/sim_test --gtest_filter='TieSeeds.*'
#include <gtest/gtest.h>

#include <cstdlib>

#include "sim/settings.h"
#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

constexpr std::uint64_t default_tie_seed_count = 150;
constexpr std::uint64_t default_founding_seed_count = 150;

Layout draw_even_layout(std::uint64_t seed, bool is_traced) {
  World dice(~seed, false);
  const int size = dice.pick<int>({2, 2, 4, 4, 6});
  const int witnesses = dice.draw(0, size / 2 - 1);
  const std::string tie_breaker = dice.pick<std::string>({"", "b", "primary"});
  return {.databases = size - witnesses,
          .witnesses = witnesses,
          .configure =
              [=](core::Settings& settings) {
                settings.node_timeout = settings.local_timeout = 3s;
                settings.reset = {.tie_breaker = tie_breaker, .timeout = 4s, .join_delay = 10s};
              },
          .watchdog_timeout = dice.chance(15) ? 3s : 0s,
          .seed = seed,
          .is_traced = is_traced};
}

void cut_in_half(WiredCluster& cluster) {
  World& dice = cluster.world();
  NodeSet half;
  while (2 * half.size() < cluster.nodes().size()) {
    half.insert(dice.pick(cluster.nodes()));
  }
  if (dice.chance(80)) {
    cluster.partition(half, dice.chance(85) ? Cut::everything : Cut::agents_only);
    return;
  }
  for (const NodeName& from : half) {
    for (const NodeName& to : cluster.nodes()) {
      if (!half.contains(to)) {
        cluster.cut(from, to);
      }
    }
  }
}

// Not the primary's: one that is cut off without its agent is beyond the promises.
void interrupt_agent(WiredCluster& cluster, const NodeName& node) {
  World& dice = cluster.world();
  const bool may_be_absent = cluster.server(node) == nullptr || !cluster.server(node)->is_writable();
  const Duration absence = may_be_absent ? dice.draw(0s, 12s) : 0s;
  if (dice.chance(25)) {
    cluster.freeze_agent(node);
    cluster.run(absence);
    cluster.thaw_agent(node);
    return;
  }
  cluster.kill_agent(node);
  cluster.run(absence);
  cluster.start_agent(node);
}

// While no device works, the halves take turn after turn, and agents come back at any moment of them.
void interrupt_long_tie(WiredCluster& cluster) {
  World& dice = cluster.world();
  std::map<NodeName, PowerSwitch::Fault> faults;
  for (const NodeName& node : cluster.nodes()) {
    faults[node] = std::exchange(cluster.switch_of(node).fault, PowerSwitch::Fault::dead);
  }
  cut_in_half(cluster);
  for (int round = dice.draw(1, 3); round > 0; --round) {
    cluster.run(dice.draw(0s, 15s));
    interrupt_agent(cluster, dice.pick(cluster.nodes()));
  }
  for (const auto& [node, fault] : faults) {
    cluster.switch_of(node).fault = fault;
  }
  cluster.run(dice.draw(0s, 30s));
}

// Agents are restarted at once: a primary that is cut off without one is beyond the promises.
void strike(WiredCluster& cluster) {
  World& dice = cluster.world();
  const NodeName node = dice.pick(cluster.nodes());
  switch (dice.draw(0, 14)) {
    case 0:
      return cluster.power_off(node);
    case 1:
      return cluster.power_on(node);
    case 2:
      cluster.kill_agent(node);
      return cluster.start_agent(node);
    case 3:
      return cluster.stall_disk(node, dice.draw(100ms, 6s));
    case 4:
      cluster.ask(node, core::command::Promote{.switchover = true});
      cluster.run(dice.draw(0ms, 500ms));
      return cut_in_half(cluster);
    case 5:
      cluster.ask(node, core::command::Pause{dice.chance(30)});
      cluster.run(dice.draw(0ms, 30ms));
      return cut_in_half(cluster);
    case 6:
    case 7:
      return cluster.heal_network();
    case 8:
    case 9:
    case 10:
      cluster.heal_network();
      cluster.run(dice.draw(0s, 8s));
      return interrupt_long_tie(cluster);
    default:
      cluster.heal_network();
      cluster.run(dice.draw(0s, 8s));
      return cut_in_half(cluster);
  }
}

bool is_anyone_sealed(WiredCluster& cluster) {
  return std::ranges::any_of(cluster.nodes(),
                             [&](const NodeName& node) { return cluster.host(node).storage.state.seal.ticket != 0; });
}

// Returns how many ties were broken.
int play_ties(std::uint64_t seed, bool is_traced) {
  WiredCluster cluster(draw_even_layout(seed, is_traced));
  World& dice = cluster.world();
  const Duration time_of_day = dice.draw(0s, 1h);
  for (const NodeName& node : cluster.nodes()) {
    cluster.host(node).clock.wall_offset = time_of_day + dice.draw(0ms, 2500ms);
  }
  for (int round = dice.draw(2, 8); round > 0; --round) {
    for (const NodeName& node : cluster.nodes()) {
      using enum PowerSwitch::Fault;
      PowerSwitch& device = cluster.switch_of(node);
      device.fault = dice.pick<PowerSwitch::Fault>({none, none, none, none, dead, mute});
      device.delay = dice.chance(50) ? dice.draw(1ms, 300ms) : dice.draw(1s, 5s);
      device.boot_time = dice.chance(50) ? dice.draw(1ms, 1s) : dice.draw(1s, 20s);
    }
    strike(cluster);
    // Half of the time, the next blow falls in the middle of a recovery.
    const bool awaits_seal = dice.chance(50);
    cluster.run_until([&] { return awaits_seal && is_anyone_sealed(cluster); }, dice.draw(1s, 30s), 5ms);
  }

  cluster.heal_network();
  for (int round = 0; round < 4 && (round == 0 || !cluster.becomes_whole(30s)); ++round) {
    for (const NodeName& node : cluster.nodes()) {
      cluster.switch_of(node).fault = PowerSwitch::Fault::none;
      cluster.power_on(node);
    }
    cluster.run(10s);
    cluster.ask("a", core::command::Pause{false});
    cluster.run(2s);
  }
  if (!cluster.becomes_whole()) {
    throw Violation("it did not recover: " + cluster.defect());
  }
  return cluster.count_events("tie_broken");
}

void play_seeds(int (*play)(std::uint64_t, bool), std::uint64_t default_count, std::uint64_t most_seeds_per_tie) {
  const std::uint64_t count = number_from_environment("EFM_SIM_SEEDS", default_count);
  const std::uint64_t first = number_from_environment("EFM_SIM_FIRST_SEED", 1);
  std::uint64_t broken_ties = 0;
  for (std::uint64_t seed = first; seed < first + count; ++seed) {
    try {
      broken_ties += play(seed, count == 1);
    } catch (const std::exception& error) {
      ADD_FAILURE() << "seed " << seed << ": " << error.what();
    }
  }
  fmt::print("{} seeds: {} ties broken\n", count, broken_ties);
  EXPECT_GE(broken_ties, count / most_seeds_per_tie);
}

TEST(TieSeeds, KeepThePromisesAndRecover) {
  play_seeds(play_ties, default_tie_seed_count, 2);
}

// Agents without a record start, die and are cut off in any order. The checker knows a second cluster by its record.
int play_founding(std::uint64_t seed, bool is_traced) {
  Layout layout = draw_even_layout(seed, is_traced);
  layout.starts_agents = false;
  layout.watchdog_timeout = 0s;
  WiredCluster cluster(layout);
  World& dice = cluster.world();
  cut_in_half(cluster);
  for (const NodeName& node : cluster.nodes()) {
    using enum PowerSwitch::Fault;
    cluster.switch_of(node) = {dice.pick<PowerSwitch::Fault>({none, none, dead, mute}), dice.draw(1ms, 5s),
                               dice.draw(1ms, 20s)};
    dice.after(dice.draw(0s, 15s), [&cluster, node] { cluster.start_agent(node); });
  }
  for (int round = 0; round < 6; ++round) {
    cluster.run(dice.draw(0s, 20s));
    if (dice.chance(50)) {
      interrupt_agent(cluster, dice.pick(cluster.nodes()));
    } else if (dice.chance(50)) {
      cluster.heal_network();
      cut_in_half(cluster);
    }
  }
  cluster.heal_network();
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_on(node);
  }
  if (!cluster.run_until([&] { return cluster.record().voters.size() == cluster.nodes().size(); }, 120s, 250ms)) {
    throw Violation("not every node has joined");
  }
  return cluster.count_events("tie_broken");
}

TEST(TieSeeds, FoundOneCluster) {
  play_seeds(play_founding, default_founding_seed_count, 4);
}

}  // namespace
}  // namespace efm::sim
