// force-quorum, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

namespace command = core::command;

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

void manage_synchronous_standbys(core::Settings& settings) {
  settings.synchronous_mode = core::SynchronousMode::on;
}

TEST(ForceQuorum, LetsAPrimaryThatReturnsBecomeSynchronousAgain) {
  Cluster cluster({.databases = 2, .witnesses = 1, .configure = manage_synchronous_standbys});
  cluster.power_off("a");
  cluster.power_off("w");
  cluster.run(10s);
  const core::RequestId request = cluster.ask("b", command::ForceQuorum{});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.environment().replies.contains(request); }, 60s));
  ASSERT_EQ(cluster.record().primary.commit_rule.count, 0U);

  cluster.power_on("a");
  cluster.power_on("w");

  EXPECT_TRUE(cluster.run_until([&] { return cluster.record().primary.commit_rule.count == 1; }, 60s));
  EXPECT_EQ(cluster.writer(), "a");
}

TEST(ForceQuorum, PromotesNobodyPastACandidateThatMayHaveTakenCommits) {
  Cluster cluster({.databases = 3, .witnesses = 2, .configure = manage_synchronous_standbys});
  cluster.power_off("a");
  ASSERT_TRUE(cluster.run_until([&] { return is_in_phase(cluster.record(), core::Phase::promoting); }, 10s, 1ms));
  const NodeName candidate = cluster.record().primary.owner;
  const NodeName standby = candidate == "b" ? "c" : "b";
  cluster.stall_disk(candidate, 1s);
  cluster.run(20ms);
  for (const NodeName& node : {candidate, NodeName{"w"}, NodeName{"x"}}) {
    cluster.power_off(node);
  }
  cluster.run(10s);
  ASSERT_TRUE(cluster.record().operation);

  const core::RequestId request = cluster.ask(standby, command::ForceQuorum{});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.environment().replies.contains(request); }, 60s));

  EXPECT_FALSE(cluster.run_until([&] { return !cluster.writer().empty(); }, 60s));
  EXPECT_EQ(cluster.record().primary.declined, "commits_at_risk");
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

}  // namespace
}  // namespace efm::sim
