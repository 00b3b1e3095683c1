// What a probe may find, and that none of it does harm.
#include "sim/group_story.h"

namespace efm::sim {
namespace {

using core::command::GroupVerb;
using core::command::ManageGroup;
using testing::Contains;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::Not;
namespace ocf = core::ocf;

class ProbeStory : public GroupStory {
 protected:
  // The group app, which may run on a and b.
  static core::command::Apply app(const std::string& content) {
    return apply_of(fmt::format(R"(<failoverdomains><failoverdomain name="pair" ordered="1" restricted="1">
        <failoverdomainnode name="a" priority="1"/><failoverdomainnode name="b" priority="2"/>
      </failoverdomain></failoverdomains><service name="app" domain="pair">{}</service>)",
                                content));
  }

  void break_agent(const NodeName& node) {
    resources.forced_codes[node + " probe init"] = ocf::generic_error;
    resources.forced_codes[node + " stop init"] = ocf::generic_error;
  }

  bool is_stray() { return cluster.record().services->groups.at("app").assignments.at(0).stray; }

  const std::string nested = "<fs name='disk' device='/dev/d' mountpoint='/d'><R name='init'/></fs>";
  const std::string flat = "<fs name='disk' device='/dev/d' mountpoint='/d'/><R name='init'/>";
};

TEST_F(ProbeStory, NothingIsProbedBelowAnAbsentParent) {
  EXPECT_THAT(order(app(nested)), ElementsAre("a start disk", "a start init"));
  cluster.power_off("a");
  cluster.power_on("a");
  EXPECT_THAT(settle(20s), ElementsAre("a start disk", "a start init"));
  EXPECT_THAT(resources.probes, ElementsAre("a probe disk", "b probe disk", "c probe disk"));
}

TEST_F(ProbeStory, AScriptBesideItsFileSystemMayFailWhereThatIsNotMounted) {
  for (const NodeName& node : cluster.nodes()) {
    break_agent(node);
  }
  EXPECT_THAT(order(app(flat)), ElementsAre("a start disk", "a start init"));
  cluster.power_off("a");
  cluster.power_on("a");
  settle(20s);
  EXPECT_EQ(group_defect(cluster), "");
}

TEST_F(ProbeStory, TheOwnerStillStopsAChildThatHasOutlivedItsParent) {
  order(app("<R name='ip'><R name='init'/></R>"));
  cluster.kill_agent("a");
  crash("ip");
  cluster.start_agent("a");
  EXPECT_THAT(settle(20s), ElementsAre("a stop init", "a start ip", "a start init"));
}

TEST_F(ProbeStory, ABrokenAgentOutsideTheDomainHoldsNothingBack) {
  break_agent("c");
  EXPECT_THAT(order(app("<R name='init'/>")), ElementsAre("a start init"));
}

TEST_F(ProbeStory, AMemberThatBootsWithABrokenAgentIsAvoidedUntilEnable) {
  order(app("<R name='init'/>"));
  break_agent("b");
  restart_agent("b");
  EXPECT_THAT(settle(10s), ElementsAre("b stop init"));
  crash("init");
  EXPECT_THAT(settle(), ElementsAre("a stop init", "a start init"));
  EXPECT_EQ(cluster.count_events("group_stop_failed"), 0);

  resources.forced_codes.clear();
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "app"}), IsEmpty());
  EXPECT_THAT(order(ManageGroup{GroupVerb::relocate, "app"}), ElementsAre("a stop init", "b start init"));
}

TEST_F(ProbeStory, AMemberThatMayBeTheOneThatRunsItHoldsTheFirstStartBackUntilEnable) {
  break_agent("b");
  EXPECT_THAT(order(app("<R name='init'/>")), ElementsAre("b stop init"));
  EXPECT_EQ(state("app"), "failed");
  EXPECT_TRUE(is_stray());
  resources.forced_codes.clear();
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "app"}), ElementsAre("a start init"));
}

TEST_F(ProbeStory, WhatIsSeenRunningOutsideTheDomainAndDoesNotStopIsStartedNowhere) {
  resources.running["c"] = {"init"};
  resources.forced_codes["c stop init"] = ocf::generic_error;
  EXPECT_THAT(order(app("<R name='init'/>")), Not(Contains("a start init")));
  EXPECT_TRUE(is_stray());
}

TEST_F(ProbeStory, EnableAloneClearsAFailedStop) {
  order(app("<R name='init'/>"));
  resources.forced_codes["a stop init"] = ocf::generic_error;
  order(ManageGroup{GroupVerb::restart, "app"});
  EXPECT_FALSE(is_stray());
  crash("init");
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "app"}), ElementsAre("a start init"));
  EXPECT_TRUE(is_well());
}

}  // namespace
}  // namespace efm::sim
