// Single scenarios with the commit guard and with managed synchronous replication.
#include <gtest/gtest.h>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

Layout guarded_layout() {
  return {.configure = [](core::Settings& settings) { settings.vip.clear(); }, .has_guard = true};
}

Layout managed_layout(core::SynchronousMode mode, int databases, int witnesses) {
  return {.databases = databases, .witnesses = witnesses, .configure = [mode](core::Settings& settings) {
            settings.synchronous_mode = mode;
          }};
}

bool has_other_writer_within(Cluster& cluster, Duration limit) {
  return cluster.run_until([&] { return !cluster.writer().empty() && cluster.writer() != "a"; }, limit);
}

TEST(GuardStory, AReplacedPrimaryStaysSilentThoughItWakesToAPause) {
  Cluster cluster(guarded_layout());
  cluster.freeze_agent("a");
  cluster.isolate("a");
  ASSERT_TRUE(has_other_writer_within(cluster, 7s));
  cluster.ask("b", core::command::Pause{true});
  cluster.run(1s);

  cluster.heal_network();
  cluster.thaw_agent("a");
  EXPECT_FALSE(cluster.run_until([&] { return cluster.server("a")->takes_commits(); }, 10s, 1ms));
}

TEST(GuardStory, AReplacedPrimaryIsNotAdoptedWhenItsSuccessorCrashesInAPause) {
  Cluster cluster(guarded_layout());
  cluster.isolate("a");
  ASSERT_TRUE(has_other_writer_within(cluster, 7s));
  const NodeName successor = cluster.writer();
  cluster.run(1s);
  cluster.ask("b", core::command::Pause{true});
  cluster.run(1s);
  cluster.kill_database(successor);
  cluster.run(1s);

  cluster.heal_network();
  EXPECT_FALSE(cluster.run_until([&] { return cluster.record().primary.owner != successor; }, 10s));
  EXPECT_TRUE(cluster.server("a")->marked);
}

TEST(GuardStory, AReplacedPrimaryThatWasForgottenGetsNoLeaseWhenItJoinsAgain) {
  Cluster cluster(guarded_layout());
  cluster.isolate("a");
  ASSERT_TRUE(has_other_writer_within(cluster, 7s));
  cluster.run(2s);
  cluster.ask("b", core::command::ResetMembers{});
  ASSERT_TRUE(cluster.run_until([&] { return !cluster.record().members.contains("a"); }, 5s));
  cluster.heal_network();

  // The stalled disk keeps it on its old record.
  cluster.stall_disk("a", 5s);
  cluster.ask("b", core::command::AllowNode{"a"});
  EXPECT_FALSE(cluster.run_until([&] { return cluster.server("a")->takes_commits(); }, 10s, 1ms));
  EXPECT_TRUE(cluster.record().members.contains("a"));
}

TEST(GuardStory, UnderAWatchdogALapsedLeaseStopsTheServerAndSparesTheHost) {
  Layout layout = guarded_layout();
  layout.watchdog_timeout = 5s;
  Cluster cluster(layout);
  cluster.isolate("a");
  EXPECT_FALSE(cluster.run_until([&] { return !cluster.host("a").is_up; }, 30s));
  EXPECT_EQ(cluster.server("a")->postmaster, Postmaster::absent);
}

TEST(GuardStory, APauseIsNotOverUntilTheGuardKnows) {
  Cluster cluster(guarded_layout());
  cluster.ask("b", core::command::Pause{true});
  cluster.run(1s);
  cluster.hang_database("a");
  cluster.ask("b", core::command::Pause{false});
  cluster.run(3s);
  EXPECT_EQ(cluster.record().protection, core::Protection::resuming);

  cluster.hang_database("a", false);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.record().protection == core::Protection::on; }, 3s));
}

TEST(GuardStory, AgentsThatAreStoppedWaitUntilTheGuardHasItsWaiver) {
  Cluster cluster(guarded_layout());
  cluster.hang_database("a");
  cluster.ask("b", core::command::StopCluster{});
  cluster.run(3s);
  cluster.hang_database("a", false);
  cluster.run(30s);
  EXPECT_EQ(cluster.host("a").agent, nullptr);
  EXPECT_EQ(cluster.writer(), "a");
}

TEST(SynchronousStory, OnDegradesRefusesAFailoverMeanwhileAndRecovers) {
  Cluster cluster(managed_layout(core::SynchronousMode::on, 2, 1));
  cluster.power_off("b");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("a")->synchronous_standby_names.empty(); }, 15s));
  EXPECT_EQ(cluster.record().primary.commit_rule.count, 0);
  EXPECT_EQ(cluster.count_events("synchronous_degraded"), 1);

  cluster.run(2s);
  cluster.power_off("a");
  cluster.power_on("b");
  EXPECT_FALSE(has_other_writer_within(cluster, 60s));

  cluster.power_on("a");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.defect().empty(); }, 30s)) << cluster.defect();
}

TEST(SynchronousStory, AForcedQuorumPromotesNobodyIfThePrimaryMayHaveDegraded) {
  Cluster cluster(managed_layout(core::SynchronousMode::on, 2, 0));
  cluster.isolate("b");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("a")->synchronous_standby_names.empty(); }, 20s));
  cluster.run(2s);
  cluster.power_off("a");

  cluster.ask("b", core::command::ForceQuorum{});
  EXPECT_FALSE(has_other_writer_within(cluster, 60s));
  EXPECT_EQ(cluster.record().voters, NodeSet{"b"});
}

TEST(SynchronousStory, AWatchdogDoesNotKeepOneOfTwoFromDegrading) {
  Layout layout = managed_layout(core::SynchronousMode::on, 2, 0);
  layout.watchdog_timeout = 5s;
  Cluster cluster(layout);
  cluster.power_off("b");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.server("a")->synchronous_standby_names.empty(); }, 20s));
}

TEST(SynchronousStory, AFailoverThatLostAStandbyGoesOnAsSoonAsThatIsBack) {
  Cluster cluster(managed_layout(core::SynchronousMode::strict, 3, 2));
  const NodeName coordinator = cluster.host("a").agent->snapshot().coordinator;
  const NodeName standby = coordinator == "b" ? "c" : "b";
  cluster.power_off("a");
  cluster.run(4s);
  cluster.kill_agent(standby);
  ASSERT_TRUE(cluster.run_until([&] { return cluster.count_events("promotion_cancelled") > 0; }, 60s));

  cluster.start_agent(standby);
  EXPECT_TRUE(has_other_writer_within(cluster, 10s));
}

TEST(SynchronousStory, StrictNeverDegrades) {
  Cluster cluster(managed_layout(core::SynchronousMode::strict, 2, 1));
  cluster.power_off("b");
  EXPECT_FALSE(cluster.run_until([&] { return cluster.server("a")->synchronous_standby_names.empty(); }, 60s));
  EXPECT_EQ(cluster.count_events("writes_blocked"), 1);
}

TEST(SynchronousStory, AFailoverWaitsForAListedStandbyAndNotForOneThatHasLeftTheList) {
  for (const Duration gap : {0s, 20s}) {
    Cluster cluster(managed_layout(core::SynchronousMode::strict, 3, 2));
    cluster.power_off("c");
    cluster.run(gap);
    cluster.power_off("a");
    EXPECT_EQ(has_other_writer_within(cluster, 30s), gap > 0s);
  }
}

}  // namespace
}  // namespace efm::sim
