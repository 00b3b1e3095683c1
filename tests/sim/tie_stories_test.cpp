// Ties and serial lines, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

using core::Settings;
using testing::HasSubstr;
using Fault = PowerSwitch::Fault;
namespace command = core::command;

// With the default times: the tie is noticed and has settled, and then the second half's turn has come.
constexpr Duration first_turn = 10s;
constexpr Duration second_turn = 37s;

bool is_aimed_at(WiredCluster& cluster, const NodeName& node) {
  return std::ranges::any_of(cluster.switch_of(node).aimed_until,
                             [&](const auto& attempt) { return attempt.second > cluster.world().now(); });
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
      {.databases = GetParam(), .configure = [&](Settings& settings) { settings.reset.tie_breaker = last(); }});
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
      {.databases = GetParam(), .configure = [&](Settings& settings) { settings.reset.tie_breaker = last(); }});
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
        {.databases = GetParam(), .configure = [](Settings& settings) { settings.reset.resets_at_startup = true; }});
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
  static inline const Duration join_delay = core::ResetSettings{}.join_delay;

  static Layout unformed(const NodeName& primary = "a", const NodeName& tie_breaker = "") {
    return {.databases = GetParam(),
            .primary = primary,
            .configure = [=](Settings& settings) { settings.reset.tie_breaker = tie_breaker; },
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
  WiredCluster cluster({.databases = 2, .synchronous_standby_names = "ANY 1 (*)", .configure = [](Settings& settings) {
                          settings.give_up_synchronous = true;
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
  WiredCluster cluster(
      {.databases = 2, .configure = [](Settings& settings) { settings.reset.tie_breaker = "primary"; }});
  ASSERT_TRUE(cluster.order("a", command::Promote{.switchover = true}).ok);
  ASSERT_TRUE(cluster.is_writer_within({"b"}, 10s));
  ASSERT_TRUE(cluster.becomes_whole());
  cluster.isolate("a");
  EXPECT_TRUE(cluster.stays_writer("b", 60s));
  EXPECT_EQ(cluster.resets_of({"a"}), 1);
}

TEST(Tie, ATieBreakerThatCouldNotReplaceThePrimaryLetsItGoFirst) {
  WiredCluster cluster(
      {.databases = 1, .witnesses = 1, .configure = [](Settings& settings) { settings.reset.tie_breaker = "w"; }});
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
      WiredCluster cluster({.databases = 2, .configure = [&](Settings& settings) {
                              settings.reset.power_failure_is_down = counts_as_down;
                            }});
      cluster.switch_of("a").fault = Fault::dead;
      cluster.run(gap);
      cluster.power_off("a");
      EXPECT_EQ(cluster.is_writer_within({"b"}, 100s), counts_as_down && gap == 0s);
      EXPECT_EQ(cluster.count_events("power_failure_suspected"), gap == 0s ? 1 : 0);
    }
  }
}

}  // namespace
}  // namespace efm::sim
