// Membership and resets, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "codec/codec.h"
#include "core/cluster/node.h"
#include "sim/groups.h"
#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

using testing::HasSubstr;
using Fault = PowerSwitch::Fault;
namespace command = core::command;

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

TEST_F(GroupOnWiredNode, NoNodeIsResetForAGroupThatItWasNeverGiven) {
  start_on("a");
  resources.running["b"] = {"httpd"};
  resources.forced_codes["b stop httpd"] = 1;
  cluster.kill_agent("b");
  cluster.start_agent("b");
  cluster.run(60s);
  EXPECT_EQ(cluster.count_events("group_stop_failed"), 1);
  EXPECT_EQ(cluster.resets(), 0);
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
    cluster.host(node).settings.reset.database_takeover_is_fenced = true;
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
  cluster.host("c").settings.node_timeout = 60s;
  cluster.start_agent("c");
  cluster.run(1s);
  ASSERT_TRUE(cluster.order("b", command::ResetNode{"a"}).ok);
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 15s));
}

}  // namespace
}  // namespace efm::sim
