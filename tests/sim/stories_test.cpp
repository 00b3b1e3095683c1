// Single scenarios, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gtest/gtest.h>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

// A node has taken over from a, with the virtual IP.
bool is_replaced_within(Cluster& cluster, Duration limit) {
  return cluster.run_until(
      [&] { return !cluster.writer().empty() && cluster.writer() != "a" && cluster.vip_holder() == cluster.writer(); },
      limit);
}

bool keeps_writing_for(Cluster& cluster, Duration duration) {
  return !cluster.run_until([&] { return cluster.writer() != "a" || cluster.vip_holder() != "a"; }, duration);
}

TEST(Story, ACrashedDatabaseIsReplacedWithoutWaitingForItsLease) {
  Cluster cluster({.databases = 3});
  cluster.kill_database("a");
  EXPECT_TRUE(is_replaced_within(cluster, 1500ms));
}

TEST(Story, APrimaryWithoutPowerIsReplacedAndRejoins) {
  Cluster cluster(
      {.databases = 2, .witnesses = 1, .configure = [](core::Settings& settings) { settings.auto_rewind = true; }});
  cluster.power_off("a");
  EXPECT_TRUE(is_replaced_within(cluster, 6s));
  cluster.power_on("a");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.defect().empty(); }, 20s)) << cluster.defect();
}

TEST(Story, AnIsolatedPrimaryStopsBeforeItsSuccessorStarts) {
  Cluster cluster({.databases = 3});
  cluster.isolate("a");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer().empty() && cluster.vip_holder().empty(); }, 5s));
  EXPECT_TRUE(is_replaced_within(cluster, 3s));
}

TEST(Story, AHungDatabaseIsReplaced) {
  Cluster cluster({.databases = 3});
  cluster.hang_database("a");
  EXPECT_TRUE(is_replaced_within(cluster, 8s));
}

TEST(Story, ADeadAgentCostsItsPrimaryNothing) {
  Cluster cluster({.databases = 3});
  cluster.kill_agent("a");
  EXPECT_TRUE(keeps_writing_for(cluster, 60s));
  EXPECT_EQ(cluster.count_events("primary_agent_absent"), 1);
}

TEST(Story, AnAgentThatIsStoppedWhileCutOffStopsItsPrimaryFirst) {
  Cluster cluster({.databases = 3});
  cluster.isolate("a");
  cluster.run(2s);
  cluster.stop_agent("a");
  EXPECT_TRUE(is_replaced_within(cluster, 5s));
}

TEST(Story, AnAgentWhoseRecordIsStuckHoldsUpNoFailover) {
  Cluster cluster({.databases = 3, .witnesses = 2});
  cluster.stall_disk("w", 600s);
  cluster.ask("a", core::ClusterCommand{core::command::Promote{.switchover = true, .target = "b"}});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.writer() == "b"; }, 10s));
  cluster.run(5s);
  cluster.power_off("b");
  EXPECT_TRUE(cluster.run_until([&] { return !cluster.writer().empty(); }, 15s));
}

TEST(Story, AnotherStandbyTakesOverFromATargetThatDies) {
  Cluster cluster(
      {.databases = 3, .witnesses = 2, .configure = [](core::Settings& settings) { settings.auto_failover = false; }});
  cluster.power_off("a");
  cluster.run(10s);
  cluster.ask("w", core::ClusterCommand{core::command::Promote{.target = "b"}});
  ASSERT_TRUE(cluster.run_until([&] { return is_in_phase(cluster.record(), core::Phase::promoting); }, 10s, 1ms));
  cluster.power_off("b");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "c"; }, 20s));
}

TEST(Story, APrimaryOutlivesItsOnlyStandby) {
  Cluster cluster({.databases = 2});
  cluster.power_off("b");
  EXPECT_TRUE(keeps_writing_for(cluster, 60s));
}

TEST(Story, AFailoverWaitsForTheStandbyThatMayHoldTheOnlyCopy) {
  Cluster cluster({.databases = 3, .witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"});
  cluster.cut("a", "c");
  cluster.run(1s);
  cluster.power_off("a");
  cluster.power_off("b");
  EXPECT_FALSE(is_replaced_within(cluster, 60s));
  cluster.power_on("b");
  EXPECT_TRUE(is_replaced_within(cluster, 20s));
}

TEST(Story, TheAgentsStartTheDatabasesAfterAPowerCut) {
  Cluster cluster({.databases = 3});
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_off(node);
  }
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_on(node);
  }
  EXPECT_TRUE(cluster.run_until([&] { return cluster.defect().empty(); }, 15s)) << cluster.defect();
  EXPECT_EQ(cluster.writer(), "a");
}

TEST(Story, APrimaryThatMissedTheEndOfAPauseIsNotReplacedEvenByHand) {
  Cluster cluster({.databases = 3});
  cluster.ask("b", core::command::Pause{true});
  cluster.run(1s);
  cluster.isolate("a");
  cluster.ask("b", core::command::Pause{false});
  cluster.run(10s);
  cluster.ask("b", core::command::Promote{});
  EXPECT_TRUE(keeps_writing_for(cluster, 30s));
}

TEST(Story, ASwitchoverIsNotTakenBackIfACascadedStandbyMayHaveConfirmedACommit) {
  Cluster cluster({.databases = 4, .witnesses = 1, .synchronous_standby_names = "ANY 1 (*)"});
  Postgres::point_at(*cluster.server("d"), "b");
  cluster.run(3s);
  cluster.ask("a", core::command::Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 5s, 1ms));
  cluster.partition({"b", "d"});
  cluster.run(30s);
  cluster.heal_network();
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "b"; }, 60s));
}

TEST(Story, NorIsItTakenBackIfThatStandbyIsChosenNextAndFailsToo) {
  Cluster cluster({.databases = 4, .witnesses = 1, .synchronous_standby_names = "ANY 1 (*)"});
  Postgres::point_at(*cluster.server("d"), "b");
  cluster.run(3s);
  cluster.environment().postgres.write_percent = 100;
  cluster.ask("a", core::command::Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 5s, 1ms));
  cluster.partition({"b"}, Cut::agents_only);
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner == "d"; }, 30s, 1ms));

  cluster.power_off("d");
  EXPECT_FALSE(cluster.run_until([&] { return cluster.record().primary.owner == "a"; }, 30s));
}

TEST(Story, NorIsItTakenBackIfAStandbyMayHaveFoundTheCandidateByItself) {
  Cluster cluster({.databases = 3, .witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"});
  cluster.server("c")->has_host_list = true;
  cluster.run(3s);
  cluster.environment().postgres.write_percent = 100;
  cluster.ask("a", core::command::Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 5s, 1ms));
  Postgres::point_at(*cluster.server("c"), "b");
  cluster.partition({"b"}, Cut::agents_only);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "c"; }, 30s));
}

TEST(Story, TheDbaCanTakeASwitchoverBackThatHasNobodyLeftToGoTo) {
  Cluster cluster({.databases = 3, .witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"});
  Postgres::point_at(*cluster.server("c"), "b");
  cluster.run(3s);
  cluster.ask("a", core::command::Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 5s, 1ms));
  cluster.power_off("b");
  cluster.power_off("c");
  EXPECT_FALSE(cluster.run_until([&] { return !cluster.writer().empty(); }, 30s));

  cluster.ask("w", core::command::Promote{.accept_data_loss = true});
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "a"; }, 30s));
}

TEST(Story, ANewPrimaryThatTurnsItsAgentAwayGetsTheVirtualIp) {
  Cluster cluster({.databases = 2, .witnesses = 1});
  cluster.power_off("a");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 30s, 1ms));
  cluster.refuse_clients("b");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.host("b").holds_vip; }, 5s));
}

TEST(Story, ACandidateThatIsSeenToHaveAPromotionPendingIsWaitedFor) {
  Cluster cluster({.databases = 3});
  cluster.ask("a", core::command::Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 5s, 1ms));
  cluster.server("b")->replay_held_until = cluster.world().now() + 20s;
  cluster.kill_agent("b");
  EXPECT_FALSE(cluster.run_until([&] { return !cluster.writer().empty(); }, 19s));
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "b"; }, 10s));
}

// The server of b hangs with a promotion pending, and the agent that asked for it is dead.
void strand_a_promotion(Cluster& cluster) {
  cluster.ask("a", core::command::Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->promoted_at.has_value(); }, 5s, 1ms));
  cluster.hang_database("b");
  cluster.kill_agent("b");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.writer() == "a"; }, 30s));
}

TEST(Story, ANewAgentEndsAPromotionThatWasOvertaken) {
  Cluster cluster({.databases = 3});
  strand_a_promotion(cluster);
  cluster.start_agent("b");
  cluster.run(10s);
  cluster.hang_database("b", false);
  EXPECT_TRUE(keeps_writing_for(cluster, 10s));
}

TEST(Story, ANewAgentEndsAPromotionForWhichItHasNoLease) {
  Cluster cluster({.databases = 3});
  strand_a_promotion(cluster);
  cluster.isolate("b");
  cluster.start_agent("b");
  cluster.run(10s);
  cluster.hang_database("b", false);
  EXPECT_TRUE(keeps_writing_for(cluster, 10s));
}

TEST(Story, ASwitchoverBringsTheOldPrimaryBackAsAStandby) {
  Cluster cluster({.databases = 3});
  cluster.ask("b", core::command::Promote{.switchover = true, .target = "c"});
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "c" && cluster.defect().empty(); }, 15s));
}

}  // namespace
}  // namespace efm::sim
