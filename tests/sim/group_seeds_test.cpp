// Groups of every kind under the same bad luck as the databases, and under a restless DBA. None may run twice, and in
// the end each runs once. EFM_SIM_GROUP_SEEDS says how many seeds to run, EFM_SIM_FIRST_SEED from which on.
#include <gtest/gtest.h>

#include <cstdlib>

#include "sim/groups.h"
#include "sim/nemesis.h"
#include "sim/repair.h"
#include "sim/settings.h"

namespace efm::sim {
namespace {

using core::command::GroupVerb;
using core::command::ManageGroup;
using core::command::ManageNode;
using core::command::NodeVerb;

// The second edition moves a resource to another group, restarts one, reloads another, has fewer workers, and gives
// the primary a domain.
core::command::Apply edition(int number) {
  const char* const movable = "<R name='movable'/>";
  return apply_of(fmt::format(R"(<failoverdomains>
    <failoverdomain name="back" ordered="1"><failoverdomainnode name="host-a"/><failoverdomainnode name="b"/></failoverdomain>
    <failoverdomain name="own" policy="reverse" restricted="0" attributes="Auto_Failback">
      <failoverdomainnode name="a"/><failoverdomainnode name="b"/></failoverdomain></failoverdomains>
    <service name="web" domain="back" takeover="lease"><R name="ip" tuning="{3}"><R name="httpd" port="{3}"/></R>{0}</service>
    <service name="disk" domain="own" recovery="relocate"><R name="fs"/>{1}</service>
    <service name="app" depend="disk" takeover="lease" max_restarts="1"><R name="app"/></service>
    <service name="pooler" follow="primary" takeover="lease"><Client name="pooler"/></service>
    <service name="backup" follow="standby" takeover="lease"><R name="backup"/></service>{4}
    <service name="workers" takeover="lease" incarnations_max_global="{2}" incarnations_max_node="4"><Noted name="worker"/></service>)",
                              number == 1 ? movable : "", number == 1 ? "" : movable, number == 1 ? 4 : 3, number,
                              number == 1 ? "" : "<primary domain='back' failback_delay='3'/>"));
}

const std::vector<std::string> group_names{"web", "disk", "app", "pooler", "backup", "workers"};

void meddle(Cluster& cluster, Time end) {
  World& world = cluster.world();
  if (world.now() >= end) {
    return;
  }
  const NodeName& at = world.pick(cluster.nodes());
  const NodeName& node = world.pick(cluster.nodes());
  const int deed = world.draw(0, 11);
  if (deed <= 5) {
    cluster.ask(at, ManageGroup{static_cast<GroupVerb>(deed), world.pick(group_names), 1});
  } else if (deed == 6) {
    cluster.ask(at, ManageNode{world.chance(50) ? NodeVerb::drain : NodeVerb::undrain, node});
  } else if (deed == 7) {
    cluster.ask(at, edition(world.draw(1, 2)));
  } else if (deed == 8) {
    auto& running = cluster.environment().resources.running[node];
    running.erase(running.begin(), running.empty() ? running.end() : std::next(running.begin()));
  } else if (!cluster.host(node).is_up) {
    cluster.ask(at, ManageNode{NodeVerb::confirm_down, node});
  }
  world.after(world.draw(0ms, 4s), [&cluster, end] { meddle(cluster, end); });
}

void await_groups(Cluster& cluster) {
  for (int round = 0; !cluster.run_until([&] { return group_defect(cluster).empty(); }, 10s, 200ms); ++round) {
    if (round == 6) {
      throw Violation("the groups did not recover: " + group_defect(cluster));
    }
    cluster.ask("a", core::command::Pause{false});
    for (const NodeName& node : cluster.nodes()) {
      // Nobody looks for an incarnation that was removed from the file while its agent was dead.
      if (Resources& resources = cluster.environment().resources; round == 3 && resources.was_unattended(node)) {
        resources.running[node].erase("worker#4");
      }
      cluster.ask(node, ManageNode{NodeVerb::undrain, node});
    }
    for (const std::string& group : group_names) {
      cluster.ask("a", ManageGroup{GroupVerb::unfreeze, group});
      cluster.ask("b", ManageGroup{GroupVerb::enable, group});
    }
  }
}

struct GroupVerdict {
  std::string violation;
  int losses = 0;
  int promotions = 0;
};

GroupVerdict play_groups(std::uint64_t seed, bool is_traced, std::function<void(core::Heartbeat&)> tamper = {}) {
  try {
    Cluster cluster(with_groups({.databases = 2 + static_cast<int>(seed % 2),
                                 .witnesses = static_cast<int>(seed % 3),
                                 .configure = [](core::Settings& settings) { settings.auto_rewind = true; },
                                 .seed = seed,
                                 .uses_codec = seed % 50 == 0,
                                 .is_traced = is_traced}));
    cluster.ask("a", edition(1));
    await_groups(cluster);

    World& world = cluster.world();
    Resources& resources = cluster.environment().resources;
    cluster.environment().wire.tamper = std::move(tamper);
    resources.failure_percent = world.pick<int>({0, 0, 2});
    resources.slow_percent = world.pick<int>({0, 20, 90});
    const Time end = world.now() + world.draw(0ms, 60s);
    meddle(cluster, end);
    Nemesis nemesis(cluster);
    nemesis.rage();
    resources.failure_percent = resources.slow_percent = 0;
    repair(cluster, nemesis.databases_taken_down());
    cluster.run(std::max(end - world.now(), 0ms));
    await_groups(cluster);
    return {.losses = cluster.count_events("groups_lost"), .promotions = cluster.count_events("promotion_finished")};
  } catch (const std::exception& error) {
    return {error.what()};
  }
}

TEST(GroupSeeds, NoGroupRunsTwiceAndAllRecover) {
  const std::uint64_t count = number_from_environment("EFM_SIM_GROUP_SEEDS", 150);
  const std::uint64_t first = number_from_environment("EFM_SIM_FIRST_SEED", 1);
  std::uint64_t losses = 0;
  std::uint64_t promotions = 0;
  for (std::uint64_t seed = first; seed < first + count; ++seed) {
    const GroupVerdict verdict = play_groups(seed, count == 1);
    EXPECT_EQ(verdict.violation, "") << "seed " << seed;
    losses += verdict.losses;
    promotions += verdict.promotions;
  }
  fmt::print("{} seeds: {} nodes lost while they ran groups, {} changes of primary\n", count, losses, promotions);
  EXPECT_GE(promotions, count / 4);
  EXPECT_GE(losses, count / 4);
}

TEST(GroupSeeds, FindAPlantedLeaseBug) {
  const auto lengthen_promise = [](core::Heartbeat& heartbeat) {
    if (heartbeat.promise) {
      heartbeat.promise->length *= 3;
    }
  };
  for (std::uint64_t seed = 1; seed <= 500; ++seed) {
    if (play_groups(seed, false, lengthen_promise).violation.find("runs twice") != std::string::npos) {
      return;
    }
  }
  FAIL() << "no seed noticed that holders rely on three times what was promised";
}

}  // namespace
}  // namespace efm::sim
