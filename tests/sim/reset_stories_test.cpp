// Membership, ties and resets, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "codec/codec.h"
#include "core/reset/standing.h"
#include "sim/groups.h"
#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

using core::Policy;
using testing::HasSubstr;
using Fault = PowerSwitch::Fault;
namespace command = core::command;

// With the default times: the tie is noticed and has settled, and then the second half's turn has come.
constexpr Duration first_turn = 10s;
constexpr Duration second_turn = 37s;

void remove_devices(core::ResetPlan& plan) {
  plan.clear();
}

bool is_aimed_at(WiredCluster& cluster, const NodeName& node) {
  return std::ranges::any_of(cluster.switch_of(node).aimed_until,
                             [&](const auto& attempt) { return attempt.second > cluster.world().now(); });
}

// Who is in the membership.

TEST(Membership, AMajorityResetsASilentNodeAndDeclaresItDown) {
  WiredCluster cluster({.databases = 3});
  EXPECT_EQ(cluster.state_of("c", "a"), "UP");
  cluster.isolate("c");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.state_of("c", "a") == "DOWN"; }, 8s));
  EXPECT_TRUE(cluster.stays_writer("a", 120s));
  EXPECT_EQ(cluster.resets(), 1);
  cluster.heal_network();
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  EXPECT_EQ(cluster.state_of("c", "a"), "UP");
}

TEST(Membership, AMajorityGoesOnThoughTheResetFails) {
  WiredCluster cluster({.databases = 3});
  cluster.switch_of("a").fault = Fault::dead;
  cluster.isolate("a");
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 25s));
  EXPECT_EQ(cluster.state_of("a", "b"), "UNKNOWN");
  EXPECT_EQ(cluster.count_events("reset_failed"), 1);
  cluster.switch_of("a").fault = Fault::none;
  EXPECT_TRUE(cluster.run_until([&] { return cluster.state_of("a", "b") == "DOWN"; }, 60s));
}

TEST(Membership, AMinorityResetsNobody) {
  WiredCluster cluster({.databases = 3, .witnesses = 2});
  cluster.switch_of("a").fault = cluster.switch_of("b").fault = Fault::dead;
  cluster.partition({"a", "b"});
  cluster.run(120s);
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_EQ(cluster.writer(), "c");
}

TEST(Membership, ADisabledNodeNeitherCountsNorIsReset) {
  WiredCluster cluster({.databases = 3, .witnesses = 1, .primary = "b"});
  EXPECT_FALSE(cluster.order("c", command::DisableNode{"b"}).ok);
  ASSERT_TRUE(cluster.order("c", command::DisableNode{"a"}).ok);
  cluster.run(3s);
  EXPECT_EQ(cluster.record().voters, (NodeSet{"b", "c", "w"}));
  EXPECT_EQ(cluster.record().resets.tie_breaker, "b");
  EXPECT_EQ(cluster.state_of("a", "c"), "DISABLED");
  EXPECT_FALSE(cluster.order("c", command::ResetNode{"a"}).ok);

  cluster.isolate("a");
  cluster.power_off("b");
  EXPECT_TRUE(cluster.is_writer_within({"c"}, 8s));
  cluster.run(60s);
  EXPECT_EQ(cluster.resets_of({"a"}), 0);
  cluster.heal_network();
  ASSERT_TRUE(cluster.order("c", command::DisableNode{"a", false}).ok);
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
}

TEST(Membership, TheNextMethodIsTriedWhenOneFails) {
  WiredCluster cluster({.databases = 3}, [](core::ResetPlan& plan) {
    plan[2].methods.insert(plan[2].methods.begin(), {"broken", plan[2].methods[0].outlets});
  });
  cluster.isolate("c");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.state_of("c", "a") == "DOWN"; }, 25s));
  EXPECT_EQ(cluster.count_events("reset_failed"), 0);
}

TEST(Membership, NodesThatBootLateAreGivenTime) {
  WiredCluster cluster({.databases = 3});
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_off(node);
  }
  cluster.power_on("a");
  cluster.power_on("b");
  cluster.run(55s);
  EXPECT_EQ(cluster.resets(), 0);
  cluster.run(10s);
  EXPECT_EQ(cluster.resets_of({"c"}), 1);
}

TEST(Membership, NoSnapshotHoldsAPassword) {
  WiredCluster cluster({.databases = 2, .uses_codec = true});
  EXPECT_THAT(codec::encode(cluster.record()), HasSubstr("hunter2"));
  const codec::Response response{cluster.order("a", command::CheckDevices{}), cluster.host("a").agent->snapshot()};
  EXPECT_THAT(codec::encode(response), testing::Not(HasSubstr("hunter2")));
}

// The runner's agent dies with the order on its disk, and the node is back before that agent is.
TEST(Membership, ARestartedAgentDoesNotObeyAWithdrawnOrder) {
  WiredCluster cluster({.databases = 3, .witnesses = 2},
                       [](core::ResetPlan& plan) { plan[2].methods[0].outlets[0].owner = "w"; });
  cluster.switch_of("c").fault = Fault::dead;
  cluster.isolate("c");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().resets.cases.contains("c"); }, 10s));
  cluster.run(1s);
  cluster.kill_agent("w");
  cluster.switch_of("w").fault = Fault::dead;
  cluster.heal_network();
  ASSERT_TRUE(cluster.run_until([&] { return !cluster.record().resets.cases.contains("c"); }, 30s));
  cluster.switch_of("c").fault = Fault::none;
  cluster.cut("c", "w");
  cluster.start_agent("w");
  cluster.run(20s);
  EXPECT_EQ(cluster.resets(), 0);
}

// Reset for the sake of a group.

class GroupOnWiredNode : public testing::Test {
 protected:
  // The group starts on `node`, and may go to c.
  void start_on(const NodeName& node) {
    core::Services services =
        *apply_of(fmt::format(R"(<failoverdomains><failoverdomain name="d" ordered="1" nofailback="1">
        <failoverdomainnode name="{}" priority="1"/><failoverdomainnode name="c" priority="2"/></failoverdomain>
        </failoverdomains><service name="web" domain="d"><R name="httpd"/></service>)",
                              node))
             .services;
    services.reset_plan = core::reset_plan(cluster.record());
    ASSERT_TRUE(cluster.order("c", command::Apply{core::Shared{std::move(services)}}).ok);
    ASSERT_TRUE(comes_to(node));
  }

  void fail_to_stop_on(const NodeName& node) {
    start_on(node);
    resources.forced_codes[node + " stop httpd"] = 1;
    cluster.ask("c", command::ManageGroup{command::GroupVerb::relocate, "web"});
  }

  bool comes_to(const NodeName& node) {
    return cluster.run_until([&] { return resources.where("httpd") == node; }, 40s);
  }

  WiredCluster cluster{with_groups({.databases = 3})};
  Resources& resources = cluster.environment().resources;
};

TEST_F(GroupOnWiredNode, MovesOnlyOnceItsSilentNodeIsDown) {
  start_on("b");
  cluster.switch_of("b").fault = Fault::dead;
  cluster.kill_agent("b");
  EXPECT_FALSE(comes_to("c"));
  cluster.switch_of("b").fault = Fault::none;
  cluster.run(20s);
  EXPECT_TRUE(comes_to("c"));
  EXPECT_EQ(cluster.resets(), 1);
}

TEST_F(GroupOnWiredNode, AFailedStopResetsTheNode) {
  fail_to_stop_on("b");
  EXPECT_TRUE(comes_to("c"));
  EXPECT_EQ(cluster.resets_of({"b"}), 1);
}

TEST_F(GroupOnWiredNode, AFailedStopNeverResetsThePrimaryEvenAsItsDatabaseRestarts) {
  fail_to_stop_on("a");
  cluster.run(10s);
  cluster.stop_database("a");
  cluster.run(2s);
  cluster.start_database("a");
  EXPECT_FALSE(comes_to("c"));
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_EQ(cluster.writer(), "a");
}

// Reset in a failover.

TEST(ResetInFailover, ComesBeforeThePromotion) {
  WiredCluster cluster({.databases = 3});
  cluster.switch_of("a").delay = 10s;
  cluster.isolate("a");
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 20s));
  EXPECT_EQ(cluster.resets_of({"a"}), 1);
}

TEST(ResetInFailover, SparesAPrimaryThatStillAnswersOrHasResigned) {
  WiredCluster cluster({.databases = 3});
  cluster.kill_agent("a");
  EXPECT_TRUE(cluster.stays_writer("a", 60s));
  cluster.start_agent("a");
  ASSERT_TRUE(cluster.becomes_whole());
  cluster.kill_database("a");
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 2s));
  EXPECT_TRUE(cluster.becomes_whole());
  EXPECT_EQ(cluster.resets(), 0);
}

TEST(ResetInFailover, SparesASynchronousStandbyWhoseAgentAloneIsDead) {
  WiredCluster cluster({.databases = 2, .witnesses = 1, .synchronous_standby_names = "ANY 1 (*)"});
  cluster.kill_agent("b");
  cluster.run(60s);
  EXPECT_EQ(cluster.resets(), 0);
}

TEST(ResetInFailover, EndsAPrimaryWhoseAgentCannotProveItStopped) {
  WiredCluster cluster({.databases = 3});
  cluster.environment().wire.tamper = [&](core::Heartbeat& heartbeat) {
    if (heartbeat.report && heartbeat.report->role != core::Role::standby && cluster.resets() == 0) {
      heartbeat.report->step.ok = false;
    }
  };
  cluster.kill_database("a");
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 20s));
  EXPECT_EQ(cluster.resets_of({"a"}), 1);
}

TEST(ResetInFailover, AFencedTakeoverWaitsForProof) {
  WiredCluster cluster({.databases = 3});
  for (const NodeName& node : cluster.nodes()) {
    cluster.host(node).policy.reset.database_takeover_is_fenced = true;
    cluster.kill_agent(node);
    cluster.start_agent(node);
    cluster.run(10s);
  }
  cluster.switch_of("a").fault = Fault::dead;
  cluster.power_off("a");
  EXPECT_TRUE(cluster.stays_writer("", 200s));
  ASSERT_TRUE(cluster.order("b", command::ManageNode{command::NodeVerb::confirm_down, "a"}).ok);
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 40s));
}

TEST(ResetInFailover, AConfirmedResetEndsTheWaitForTheLease) {
  WiredCluster cluster({.databases = 3});
  cluster.switch_of("a").boot_time = 1h;
  cluster.power_off("a");
  // A restarted voter holds the lease up for as long as its longest promise could last.
  cluster.kill_agent("c");
  cluster.host("c").policy.node_timeout = 60s;
  cluster.start_agent("c");
  cluster.run(1s);
  ASSERT_TRUE(cluster.order("b", command::ResetNode{"a"}).ok);
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 15s));
}

// Ties, with the primary a in the tie-breaker's half.

class Ties : public testing::TestWithParam<int> {
 protected:
  NodeSet first_half() const { return half(0); }
  NodeSet second_half() const { return half(GetParam() / 2); }
  NodeName last() const { return *second_half().rbegin(); }

  static void set_faults(WiredCluster& cluster, const NodeSet& nodes, Fault fault) {
    for (const NodeName& node : nodes) {
      cluster.switch_of(node).fault = fault;
    }
  }

 private:
  static NodeSet half(int first) {
    NodeSet nodes;
    for (int i = first; i < first + GetParam() / 2; ++i) {
      nodes.emplace(1, static_cast<char>('a' + i));
    }
    return nodes;
  }
};

INSTANTIATE_TEST_SUITE_P(Voters, Ties, testing::Values(2, 4, 6), testing::PrintToStringParamName());

TEST_P(Ties, TheHalfWithTheLowestNodeIdResetsAtOnce) {
  WiredCluster cluster({.databases = GetParam(), .uses_codec = GetParam() == 2});
  EXPECT_TRUE(cluster.host("a").agent->snapshot().failover_ready);
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.stays_writer("a", first_turn));
  EXPECT_EQ(cluster.record().voters, first_half());
  EXPECT_EQ(cluster.state_of(last(), "a"), "DOWN");
  EXPECT_EQ(cluster.count_events("tie_broken"), 1);

  // The others have booted, still cut off, and do not shoot back.
  EXPECT_TRUE(cluster.stays_writer("a", 150s));
  EXPECT_EQ(cluster.resets_of(first_half()), 0);
  EXPECT_EQ(cluster.resets_of(second_half()), GetParam() / 2);
  cluster.heal_network();
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
}

TEST_P(Ties, AConfiguredTieBreakerTakesThePrimaryOver) {
  WiredCluster cluster(
      {.databases = GetParam(), .configure = [&](Policy& policy) { policy.reset.tie_breaker = last(); }});
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.is_writer_within(second_half(), first_turn));
  cluster.run(100s);
  EXPECT_EQ(cluster.resets_of(second_half()), 0);
  cluster.heal_network();
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  EXPECT_TRUE(second_half().contains(cluster.writer()));
}

TEST_P(Ties, TheOtherHalfResetsAfterSomeTime) {
  WiredCluster cluster({.databases = GetParam()});
  for (const NodeName& node : first_half()) {
    cluster.power_off(node);
  }
  cluster.run(30s);
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_TRUE(cluster.is_writer_within(second_half(), second_turn - 30s));
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
}

TEST_P(Ties, TheSlowestResetStillWinsTheRace) {
  WiredCluster cluster({.databases = GetParam()});
  for (const NodeName& node : second_half()) {
    cluster.switch_of(node).delay = 14s;
  }
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.stays_writer("a", 100s));
  EXPECT_EQ(cluster.record().voters, first_half());
}

// The first half misses its turn, and starts again at any moment of the second half's wait.
TEST_P(Ties, AgentsThatRestartNeverLeaveBothHalvesOff) {
  for (Duration absence = 2s; absence < 40s; absence += 4s) {
    WiredCluster cluster({.databases = GetParam(), .primary = last()});
    for (const NodeName& node : cluster.nodes()) {
      cluster.switch_of(node).delay = 10s;
    }
    cluster.partition(first_half());
    cluster.kill_agent("a");
    cluster.run(absence);
    cluster.start_agent("a");
    EXPECT_TRUE(cluster.run_until([&] { return cluster.count_events("tie_broken") == 1; }, 60s));
    cluster.run(20s);
    EXPECT_EQ(cluster.resets(), GetParam() / 2) << "after " << to_string(absence);
  }
}

// Neither half knows when the tie began, so they go by their clocks.
TEST_P(Ties, HalvesThatHaveBothRestartedTakeTurnsThoughTheirClocksDiffer) {
  for (const Duration difference : {-4s, 0s, 4s}) {
    WiredCluster cluster({.databases = GetParam()});
    set_faults(cluster, first_half(), Fault::dead);
    set_faults(cluster, second_half(), Fault::dead);
    cluster.partition(first_half());
    for (const NodeName& node : cluster.nodes()) {
      cluster.host(node).clock.wall_offset = 1h + (first_half().contains(node) ? difference : 0s);
      cluster.kill_agent(node);
      cluster.start_agent(node);
    }
    cluster.run(150s);
    EXPECT_EQ(cluster.count_events("reset_failed"), GetParam());
    set_faults(cluster, first_half(), Fault::none);
    EXPECT_TRUE(cluster.is_writer_within(second_half(), 120s));
  }
}

// The second half has been waiting for its turn all the while that the first still heard it.
TEST_P(Ties, ACutThatBeginsOneWayNeverLeavesBothHalvesOff) {
  WiredCluster cluster({.databases = GetParam()});
  for (const NodeName& node : first_half()) {
    cluster.switch_of(node).delay = 10s;
    for (const NodeName& other : second_half()) {
      cluster.cut(node, other);
    }
  }
  cluster.run(29s);
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.is_writer_within(second_half(), 30s));
  EXPECT_EQ(cluster.resets_of(second_half()), 0);
}

TEST_P(Ties, ANetworkThatHealsForAMomentNeverLeavesBothHalvesOff) {
  WiredCluster cluster({.databases = GetParam()});
  set_faults(cluster, second_half(), Fault::dead);
  for (const NodeName& node : first_half()) {
    cluster.switch_of(node).delay = 14s;
  }
  cluster.partition(first_half());
  ASSERT_TRUE(cluster.run_until([&] { return is_aimed_at(cluster, "a"); }, second_turn));
  set_faults(cluster, second_half(), Fault::none);
  cluster.heal_network();
  cluster.run(2s);
  cluster.partition(first_half());
  cluster.run(30s);
  EXPECT_EQ(cluster.resets_of(second_half()), 0);
}

TEST_P(Ties, WhenTheFirstHalfFailsTheSecondWins) {
  WiredCluster cluster({.databases = GetParam()});
  set_faults(cluster, second_half(), Fault::dead);
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.stays_writer("a", 30s));
  EXPECT_TRUE(cluster.is_writer_within(second_half(), second_turn - 30s));
}

TEST_P(Ties, WithoutAConfirmedResetNobodyIsPromoted) {
  WiredCluster cluster({.databases = GetParam()});
  set_faults(cluster, second_half(), Fault::dead);
  set_faults(cluster, first_half(), Fault::mute);
  cluster.partition(first_half());
  EXPECT_FALSE(cluster.is_writer_within(second_half(), 200s));
  EXPECT_GT(cluster.resets_of(first_half()), 0);
  EXPECT_EQ(cluster.record().resets.generation, 0);
  EXPECT_EQ(cluster.state_of("a", last()), "UNKNOWN");
  cluster.heal_network();
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
}

TEST_P(Ties, OneResetIsEnoughEvenIfThePrimaryEscapes) {
  WiredCluster cluster(
      {.databases = GetParam(), .configure = [&](Policy& policy) { policy.reset.tie_breaker = last(); }});
  const NodeName victim = *first_half().rbegin();
  set_faults(cluster, first_half(), Fault::dead);
  cluster.switch_of(victim) = {.boot_time = 100ms};
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.is_writer_within(second_half(), 45s));
  cluster.run(100s);
  EXPECT_EQ(cluster.resets_of(second_half()), 0);
}

TEST_P(Ties, AHalfThatHasBootedWaits) {
  WiredCluster cluster({.databases = GetParam()});
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_off(node);
  }
  for (const NodeName& node : first_half()) {
    cluster.power_on(node);
  }
  EXPECT_TRUE(cluster.stays_writer("", 200s));
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_THAT(cluster.host("a").agent->snapshot().activity, HasSubstr("has not been in a majority"));

  ASSERT_TRUE(cluster.order(*first_half().rbegin(), command::ForceQuorum{}).ok);
  EXPECT_TRUE(cluster.is_writer_within({"a"}, 5s));
}

TEST_P(Ties, AtStartUpOnlyTheTieBreakersHalfMayReset) {
  for (const NodeSet& booting : {first_half(), second_half()}) {
    WiredCluster cluster(
        {.databases = GetParam(), .configure = [](Policy& policy) { policy.reset.resets_at_startup = true; }});
    for (const NodeName& node : cluster.nodes()) {
      cluster.power_off(node);
    }
    for (const NodeName& node : booting) {
      cluster.power_on(node);
    }
    cluster.run(200s);
    EXPECT_EQ(cluster.writer(), booting.contains("a") ? "a" : "");
    EXPECT_EQ(cluster.resets(), booting.contains("a") ? GetParam() / 2 : 0);
    EXPECT_EQ(cluster.host(last()).is_up, !booting.contains("a"));
  }
}

TEST_P(Ties, APrimaryThatAnswersKeepsItsWholeHalf) {
  WiredCluster cluster({.databases = GetParam()});
  for (const NodeName& node : first_half()) {
    cluster.kill_agent(node);
  }
  EXPECT_TRUE(cluster.stays_writer("a", 100s));
  EXPECT_EQ(cluster.resets(), 0);
}

TEST_P(Ties, APauseResetsNobody) {
  WiredCluster cluster({.databases = GetParam()});
  ASSERT_TRUE(cluster.order("a", command::Pause{true}).ok);
  cluster.partition(first_half());
  EXPECT_TRUE(cluster.stays_writer("a", 100s));
  EXPECT_EQ(cluster.resets(), 0);
}

// The coordinator's half learns that the pause is committed. The other half only holds it in its log.
TEST_P(Ties, APauseThatOnlyOneHalfKnowsToBeCommittedStillCounts) {
  for (int attempt = 0; attempt < 12; ++attempt) {
    WiredCluster cluster({.databases = GetParam(), .seed = static_cast<std::uint64_t>(attempt) + 1});
    const NodeName coordinator = cluster.host("a").agent->snapshot().coordinator;
    cluster.ask(coordinator, command::Pause{true});
    ASSERT_TRUE(cluster.run_until([&] { return cluster.record().paused; }, 5s, 1ms));
    cluster.partition(first_half());
    cluster.run(45s);
    EXPECT_EQ(cluster.resets(), 0);
  }
}

TEST_P(Ties, CleanStopsResetNobody) {
  WiredCluster cluster({.databases = GetParam()});
  for (const bool stops_cluster : {false, true}) {
    if (stops_cluster) {
      ASSERT_TRUE(cluster.order("a", command::StopCluster{}).ok);
    }
    for (const NodeName& node : cluster.nodes()) {
      cluster.stop_agent(node);
      cluster.run(stops_cluster ? 0s : 40s);
    }
    cluster.run(10s);
    for (const NodeName& node : cluster.nodes()) {
      cluster.start_agent(node);
      EXPECT_TRUE(cluster.stays_writer("a", 40s));
    }
    EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  }
  EXPECT_EQ(cluster.resets(), 0);
}

// Ties among agents that have never formed a cluster.

class FirstTies : public Ties {
 protected:
  static inline const Duration join_delay = core::ResetPolicy{}.join_delay;

  static Layout unformed(const NodeName& primary = "a", const NodeName& tie_breaker = "") {
    return {.databases = GetParam(),
            .primary = primary,
            .configure = [=](Policy& policy) { policy.reset.tie_breaker = tie_breaker; },
            .starts_agents = false,
            .uses_codec = GetParam() == 2};
  }

  void start_apart(WiredCluster& cluster) const {
    cluster.partition(first_half());
    for (const NodeName& node : cluster.nodes()) {
      cluster.start_agent(node);
    }
  }

  static void expect_waiting(WiredCluster& cluster, const std::string& reason) {
    cluster.run(3 * join_delay);
    EXPECT_EQ(cluster.resets(), 0);
    EXPECT_EQ(cluster.record().version, 0);
    EXPECT_THAT(cluster.host("a").agent->snapshot().activity, HasSubstr(reason));
  }
};

INSTANTIATE_TEST_SUITE_P(Voters, FirstTies, testing::Values(2, 4, 6), testing::PrintToStringParamName());

TEST_P(FirstTies, TheHalfWithTheLowestNodeIdResetsTheOtherAndFoundsTheCluster) {
  WiredCluster cluster(unformed());
  start_apart(cluster);
  cluster.run(join_delay - 2s);
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_TRUE(
      cluster.run_until([&] { return cluster.vip_holder() == "a" && cluster.record().voters == first_half(); }, 15s));
  EXPECT_EQ(cluster.count_events("tie_broken"), 1);

  // The others have booted, still cut off, and neither shoot back nor found a cluster.
  cluster.run(3 * join_delay);
  EXPECT_EQ(cluster.resets_of(second_half()), GetParam() / 2);
  EXPECT_EQ(cluster.resets_of(first_half()), 0);
  EXPECT_THAT(cluster.host("a").agent->snapshot().warnings, testing::Contains(HasSubstr("remove tie.founding.file")));
  cluster.heal_network();
  for (const NodeName& node : second_half()) {
    cluster.start_database(node);
    cluster.run(2s);
    EXPECT_TRUE(cluster.order(node, command::Resume{}).ok);
  }
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
}

TEST_P(FirstTies, OneResetByAnyMemberOfAConfiguredTieBreakersHalfIsEnough) {
  WiredCluster cluster(unformed(last(), last()),
                       [&](core::ResetPlan& plan) { plan[0].methods[0].outlets[0].owner = last(); });
  set_faults(cluster, first_half(), Fault::dead);
  cluster.switch_of("a").fault = Fault::none;
  start_apart(cluster);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.record().voters == second_half(); }, 2 * join_delay));
  EXPECT_EQ(cluster.resets(), 1);
}

TEST_P(FirstTies, WithoutAConfirmedResetNoClusterIsFounded) {
  WiredCluster cluster(unformed());
  set_faults(cluster, second_half(), Fault::dead);
  start_apart(cluster);
  expect_waiting(cluster, "exactly half");
  EXPECT_EQ(cluster.count_events("reset_failed"), GetParam() / 2);
  set_faults(cluster, second_half(), Fault::none);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.record().voters == first_half(); }, 4 * join_delay));
}

TEST_P(FirstTies, NeitherTheTieBreakerNorThePrimaryIsEnoughAlone) {
  WiredCluster without_primary(unformed(last()));
  start_apart(without_primary);
  expect_waiting(without_primary, "no primary runs in this half");

  WiredCluster without_tie_breaker(unformed("a", last()));
  start_apart(without_tie_breaker);
  expect_waiting(without_tie_breaker, "is in the other half");
}

TEST_P(FirstTies, NodesThatStartInTimeAreNotReset) {
  WiredCluster cluster(unformed());
  start_apart(cluster);
  cluster.run(join_delay - 5s);
  cluster.heal_network();
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  cluster.run(join_delay);
  EXPECT_EQ(cluster.resets(), 0);
}

TEST(FirstTie, ASynchronousStandbyWhoseAgentIsLateIsSpared) {
  WiredCluster cluster({.databases = 2, .synchronous_standby_names = "ANY 1 (*)", .starts_agents = false});
  cluster.start_agent("a");
  cluster.run(200s);
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_THAT(cluster.host("a").agent->snapshot().activity, HasSubstr("synchronous standby"));
}

TEST(FirstTie, AnAgentThatHasLostItsStateFoundsNoSecondCluster) {
  WiredCluster cluster({.databases = 2, .starts_agents = false});
  cluster.start_agent("a");
  cluster.start_agent("b");
  ASSERT_TRUE(cluster.becomes_whole()) << cluster.defect();
  cluster.isolate("a");
  cluster.lose_state("a");
  cluster.start_agent("a");
  cluster.run(200s);
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_THAT(cluster.host("a").agent->snapshot().activity, HasSubstr("has been in a cluster"));
}

TEST(Tie, ClocksThatDifferDrawAWarning) {
  WiredCluster cluster({.databases = 2, .uses_codec = true});
  for (const Duration difference : {3s, 2s}) {
    cluster.host("b").clock.wall_offset = difference;
    cluster.run(1s);
    for (const NodeName& node : cluster.nodes()) {
      EXPECT_THAT(cluster.host(node).agent->snapshot().warnings,
                  testing::Contains(HasSubstr("The clock of")).Times(difference == 3s ? 1 : 0));
    }
  }
}

// The standby may yet win, and would then lack what the primary had acknowledged alone.
TEST(Tie, APairKeepsItsSynchronousReplicationUntilThePrimaryHasWon) {
  WiredCluster cluster({.databases = 2, .synchronous_standby_names = "ANY 1 (*)", .configure = [](Policy& policy) {
                          policy.give_up_synchronous = true;
                        }});
  const auto is_weakened = [&] { return cluster.server("a")->synchronous_standby_names.empty(); };
  cluster.switch_of("a").fault = cluster.switch_of("b").fault = Fault::dead;
  cluster.isolate("a");
  EXPECT_FALSE(cluster.run_until(is_weakened, 60s));
  cluster.switch_of("b").fault = Fault::none;
  EXPECT_TRUE(cluster.run_until(is_weakened, 120s));
  EXPECT_EQ(cluster.count_events("tie_broken"), 1);
}

TEST(Tie, TheTieBreakerCanFollowThePrimary) {
  WiredCluster cluster({.databases = 2, .configure = [](Policy& policy) { policy.reset.tie_breaker = "primary"; }});
  ASSERT_TRUE(cluster.order("a", command::Promote{.switchover = true}).ok);
  ASSERT_TRUE(cluster.is_writer_within({"b"}, 10s));
  ASSERT_TRUE(cluster.becomes_whole());
  cluster.isolate("a");
  EXPECT_TRUE(cluster.stays_writer("b", 60s));
  EXPECT_EQ(cluster.resets_of({"a"}), 1);
}

TEST(Tie, ATieBreakerThatCouldNotReplaceThePrimaryLetsItGoFirst) {
  WiredCluster cluster(
      {.databases = 1, .witnesses = 1, .configure = [](Policy& policy) { policy.reset.tie_breaker = "w"; }});
  cluster.isolate("a");
  EXPECT_TRUE(cluster.stays_writer("a", 100s));
  EXPECT_EQ(cluster.resets_of({"w"}), 1);
}

TEST(Tie, AFrozenAgentDoesNotShootOnWaking) {
  WiredCluster cluster({.databases = 2});
  cluster.freeze_agent("a");
  cluster.run(20s);
  cluster.thaw_agent("a");
  cluster.run(60s);
  EXPECT_EQ(cluster.resets(), 0);
}

// Serial lines.

TEST(Line, ItsLossIsReportedAndResetsNothing) {
  WiredCluster cluster({.databases = 2});
  EXPECT_TRUE(cluster.order("a", command::CheckDevices{}).ok);
  cluster.switch_of("a").fault = Fault::dead;
  const core::Reply status = cluster.order("a", command::CheckDevices{});
  EXPECT_FALSE(status.ok);
  EXPECT_THAT(status.text, HasSubstr("FAILED switch plug a of a, from b"));
  cluster.run(60s);
  cluster.switch_of("a").fault = Fault::none;
  cluster.run(5s);
  EXPECT_EQ(cluster.count_events("reset_line_lost"), 1);
  EXPECT_EQ(cluster.count_events("reset_line_restored"), 1);
  EXPECT_EQ(cluster.resets(), 0);
}

TEST(Line, ItsLossTogetherWithTheHeartbeatsSuggestsAPowerFailure) {
  for (const bool counts_as_down : {false, true}) {
    for (const Duration gap : {0s, 10s}) {
      WiredCluster cluster(
          {.databases = 2, .configure = [&](Policy& policy) { policy.reset.power_failure_is_down = counts_as_down; }});
      cluster.switch_of("a").fault = Fault::dead;
      cluster.run(gap);
      cluster.power_off("a");
      EXPECT_EQ(cluster.is_writer_within({"b"}, 100s), counts_as_down && gap == 0s);
      EXPECT_EQ(cluster.count_events("power_failure_suspected"), gap == 0s ? 1 : 0);
    }
  }
}

// force-quorum.

TEST(ForceQuorum, IsRefusedWithAMajority) {
  WiredCluster cluster({.databases = 3}, remove_devices);
  cluster.power_off("c");
  cluster.run(10s);
  EXPECT_FALSE(cluster.order("a", command::ForceQuorum{}).ok);
}

TEST(ForceQuorum, RescuesTheStandbyOfAPrimaryThatIsGone) {
  WiredCluster cluster({.databases = 2}, remove_devices);
  cluster.power_off("a");
  EXPECT_TRUE(cluster.stays_writer("", 100s));
  ASSERT_TRUE(cluster.order("b", command::ForceQuorum{}).ok);
  EXPECT_TRUE(cluster.is_writer_within({"b"}, 10s));
  cluster.power_on("a");
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  EXPECT_EQ(cluster.writer(), "b");
}

TEST(ForceQuorum, LetsANodeThatHasLostItsStateJoinAgain) {
  WiredCluster cluster({.databases = 2});
  cluster.kill_agent("b");
  Host& host = cluster.host("b");
  host.storage.state = {};
  host.id = NodeId{2};
  cluster.start_agent("b");
  EXPECT_FALSE(cluster.becomes_whole(60s));
  ASSERT_TRUE(cluster.order("a", command::ForceQuorum{}).ok);
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  EXPECT_EQ(cluster.resets(), 0);
}

TEST(ForceQuorum, CannotBeUndoneByTheOldMajority) {
  WiredCluster cluster({.databases = 2, .witnesses = 3}, remove_devices);
  for (const NodeName node : {"w", "x", "y"}) {
    cluster.power_off(node);
  }
  cluster.run(10s);
  ASSERT_TRUE(cluster.order("b", command::ForceQuorum{}).ok);
  const core::Generation generation = cluster.record().resets.generation;
  for (const NodeName node : {"w", "x", "y"}) {
    cluster.power_on(node);
  }
  EXPECT_TRUE(cluster.becomes_whole()) << cluster.defect();
  EXPECT_EQ(cluster.record().resets.generation, generation);
}

// The watchdog.

TEST(Watchdog, EndsAPrimaryThatIsCutOffWithItsAgentFrozen) {
  WiredCluster cluster({.databases = 3, .watchdog_timeout = 5s}, remove_devices);
  cluster.isolate("a");
  cluster.run(3s);
  cluster.freeze_agent("a");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner != "a"; }, 20s));
  EXPECT_FALSE(cluster.host("a").is_up);
  EXPECT_EQ(cluster.state_of("a", "b"), "DOWN");
}

TEST(Watchdog, IsPutOffByNeitherARestartNorAnExitWithoutALease) {
  for (const bool exits : {false, true}) {
    WiredCluster cluster({.databases = 3, .watchdog_timeout = 5s}, remove_devices);
    cluster.isolate("a");
    // No run lasts long enough to stop the database.
    for (int run = 0; run < 5 && cluster.host("a").is_up; ++run) {
      cluster.kill_agent("a");
      cluster.start_agent("a");
      if (exits) {
        cluster.stop_agent("a");
      }
      cluster.run(2s);
    }
    EXPECT_FALSE(cluster.host("a").is_up);
  }
}

TEST(Watchdog, IsDisarmedWhereNothingRunsOrTheAgentHasStopped) {
  WiredCluster cluster({.databases = 4, .witnesses = 1, .watchdog_timeout = 5s}, remove_devices);
  EXPECT_TRUE(cluster.host("a").watchdog_fires_at);
  cluster.kill_agent("d");
  cluster.isolate("a");
  ASSERT_TRUE(cluster.is_writer_within({"b", "c"}, 20s));
  const NodeName successor = cluster.writer();
  cluster.run(5s);
  cluster.stop_agent(successor);
  EXPECT_TRUE(cluster.stays_writer(successor, 15s));
  EXPECT_TRUE(cluster.host("a").is_up && cluster.host("d").is_up);
}

}  // namespace
}  // namespace efm::sim
