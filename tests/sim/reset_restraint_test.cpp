// Resets that wait, so that the database does not pay for them. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "core/cluster/node.h"
#include "sim/groups.h"
#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

using testing::HasSubstr;

// Each of `nodes` runs a group of its own, which can run nowhere else. A node that is reset stays off.
class ClusterWithHelpers : public WiredCluster {
 public:
  ClusterWithHelpers(const Layout& layout, const NodeSet& nodes, const Rewire& rewire = {})
      : WiredCluster(with_groups(layout), rewire) {
    std::string domains;
    std::string groups;
    for (const NodeName& node : nodes) {
      domains += fmt::format(
          R"(<failoverdomain name="{0}" restricted="1"><failoverdomainnode name="{0}"/></failoverdomain>)", node);
      groups += fmt::format(R"(<service name="{0}" domain="{0}"><R name="helper-{0}"/></service>)", node);
      switch_of(node).boot_time = 1h;
    }
    core::Services services = *apply_of("<failoverdomains>" + domains + "</failoverdomains>" + groups).services;
    services.reset_plan = core::reset_plan(record());
    EXPECT_TRUE(order("a", core::command::Apply{core::Shared{std::move(services)}}).ok);
    EXPECT_TRUE(run_until([&] { return group_defect(*this).empty(); }, 30s));
  }

  void fail_to_stop(const NodeSet& nodes) {
    for (const NodeName& node : nodes) {
      environment().resources.forced_codes[fmt::format("{0} stop helper-{0}", node)] = 1;
      ask("a", core::command::ManageGroup{core::command::GroupVerb::disable, node});
    }
  }

  std::string activity() { return host("a").agent->snapshot().activity; }
};

TEST(Restraint, TheSecondFailedStopWaitsUntilTheFirstNodeIsBack) {
  ClusterWithHelpers cluster({.databases = 3}, {"a", "b", "c"});
  cluster.fail_to_stop({"a", "b", "c"});
  EXPECT_TRUE(cluster.stays_writer("a", 60s));
  ASSERT_EQ(cluster.resets(), 1);
  const NodeName first = cluster.host("b").is_up ? "c" : "b";
  EXPECT_THAT(cluster.activity(), HasSubstr("no majority until " + first + " is back"));
  EXPECT_THAT(cluster.activity(), HasSubstr("the primary runs there"));
  EXPECT_THAT(cluster.order("a", core::command::ResetNode{first == "b" ? "c" : "b"}).text, HasSubstr("no majority"));

  cluster.power_on(first);
  EXPECT_TRUE(cluster.stays_writer("a", 60s));
  EXPECT_EQ(cluster.resets_of({"b", "c"}), 2);
}

TEST(Restraint, AResetThatWasNotConfirmedCountsAsDone) {
  ClusterWithHelpers cluster({.databases = 3}, {"b", "c"});
  cluster.switch_of("b").fault = cluster.switch_of("c").fault = PowerSwitch::Fault::mute;
  cluster.fail_to_stop({"b", "c"});
  EXPECT_TRUE(cluster.stays_writer("a", 120s));
  EXPECT_NE(cluster.host("b").is_up, cluster.host("c").is_up);
}

TEST(Restraint, FiveVotersGiveUpTwoAndOneAtATime) {
  ClusterWithHelpers cluster({.databases = 5}, {"b", "c", "d", "e"});
  for (const NodeName& node : cluster.nodes()) {
    cluster.switch_of(node).delay = 10s;
  }
  cluster.fail_to_stop({"b", "c", "d", "e"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.resets() > 0; }, 30s));
  EXPECT_THAT(cluster.activity(), HasSubstr("one at a time"));
  cluster.run(9s);
  EXPECT_EQ(cluster.resets(), 1);
  EXPECT_TRUE(cluster.stays_writer("a", 90s));
  EXPECT_EQ(cluster.resets(), 2);
}

TEST(Restraint, OneOfTwoIsLeftToTheDba) {
  ClusterWithHelpers cluster({.databases = 2}, {"b"});
  cluster.fail_to_stop({"b"});
  EXPECT_TRUE(cluster.stays_writer("a", 60s));
  EXPECT_EQ(cluster.resets(), 0);
  EXPECT_THAT(cluster.activity(), HasSubstr("no majority"));
  cluster.ask("a", core::command::ResetNode{"b"});
  EXPECT_TRUE(cluster.run_until([&] { return !cluster.host("b").is_up; }, 10s));
}

TEST(Restraint, TheLastSynchronousStandbyIsSparedForAFailedStop) {
  ClusterWithHelpers cluster({.databases = 3, .witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"}, {"b", "c"});
  cluster.fail_to_stop({"b", "c"});
  cluster.run(60s);
  EXPECT_EQ(cluster.resets(), 1);
  EXPECT_THAT(cluster.activity(), HasSubstr("too few synchronous standbys"));
}

TEST(Restraint, ASynchronousStandbyWhoseAgentDiesIsResetForItsGroupsOnlyIfAnotherIsLeft) {
  ClusterWithHelpers cluster({.databases = 3, .witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"}, {"b", "c"});
  cluster.kill_agent("b");
  cluster.run(30s);
  cluster.kill_agent("c");
  cluster.run(30s);
  EXPECT_FALSE(cluster.host("b").is_up);
  EXPECT_TRUE(cluster.host("c").is_up);
}

TEST(Restraint, TheNextMethodWaitsIfAVoterWasLostMeanwhile) {
  ClusterWithHelpers cluster({.databases = 4}, {"b"}, [](core::ResetPlan& plan) {
    plan[1].methods.insert(plan[1].methods.begin(), {"broken", plan[1].methods[0].outlets});
    plan[2].methods.clear();
  });
  cluster.fail_to_stop({"b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().resets.cases.contains("b"); }, 30s));
  cluster.power_off("c");
  EXPECT_TRUE(cluster.stays_writer("a", 60s));
  EXPECT_EQ(cluster.resets(), 0);
}

TEST(Restraint, SilentNodesAreResetOneAtATimeButThePrimaryAtOnce) {
  WiredCluster cluster({.databases = 4, .witnesses = 3, .primary = "c"});
  for (const NodeName node : {"a", "b", "c"}) {
    cluster.switch_of(node).delay = 10s;
    cluster.isolate(node);
  }
  ASSERT_TRUE(cluster.is_writer_within({"d"}, 22s));
  EXPECT_LE(cluster.resets_of({"a", "b"}), 1);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.resets() == 3; }, 30s));
}

}  // namespace
}  // namespace efm::sim
