// The life of groups on the nodes a, b and c, told step by step.
#include "sim/group_story.h"

namespace efm::sim {
namespace {

using core::command::GroupVerb;
using core::command::ManageGroup;
using core::command::ManageNode;
using core::command::NodeVerb;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::UnorderedElementsAre;
namespace ocf = core::ocf;

TEST_F(GroupStory, StartsInOrderAndStopsInReverse) {
  EXPECT_THAT(order(web()), ElementsAre("a start ip", "a start httpd"));
  EXPECT_THAT(order(ManageGroup{GroupVerb::disable, "service:web"}), ElementsAre("a stop httpd", "a stop ip"));
  EXPECT_EQ(state("web"), "disabled");
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "web", 0, "host-b"}), ElementsAre("b start ip", "b start httpd"));
  EXPECT_THAT(order(ManageGroup{GroupVerb::restart, "web"}),
              ElementsAre("b stop httpd", "b stop ip", "b start ip", "b start httpd"));
}

TEST_F(GroupStory, ApplyShowsWhatWillMoveAndADryRunMovesNothing) {
  order(web());
  core::command::Apply change = apply_of("<service name='other'><R name='httpd'/></service>");
  change.dry_run = true;
  EXPECT_THAT(ask(change).text,
              testing::AllOf(HasSubstr("web stops on a"), HasSubstr("other starts on"), HasSubstr("confirm-down")));
  EXPECT_THAT(settle(), IsEmpty());
  EXPECT_THAT(order(web("takeover='lease'")), IsEmpty());
  change.dry_run = false;
  EXPECT_THAT(order(change), ElementsAre("a stop httpd", "a stop ip", "a start httpd"));
  EXPECT_EQ(state("web"), "gone");
}

TEST_F(GroupStory, RestartsInPlaceUntilMaxRestartsAndThenRelocates) {
  order(web("max_restarts='2' restart_expire_time='60'", ""));
  const auto where_after_crash = [&] {
    crash("httpd");
    settle();
    return resources.where("httpd");
  };
  EXPECT_EQ(where_after_crash(), "a");
  EXPECT_EQ(where_after_crash(), "a");
  settle(60s);
  EXPECT_EQ(where_after_crash(), "a");
  EXPECT_EQ(where_after_crash(), "a");
  EXPECT_EQ(where_after_crash(), "b");
}

TEST_F(GroupStory, RecoveryRelocateMovesAtOnceAndDisableStops) {
  order(web("recovery='relocate'"));
  crash("ip");
  EXPECT_THAT(settle(), ElementsAre("a stop httpd", "a stop ip", "b start ip", "b start httpd"));
  order(web("recovery='disable'"));
  crash("ip");
  EXPECT_THAT(settle(), ElementsAre("b stop httpd", "b stop ip"));
  EXPECT_EQ(state("web"), "disabled");
}

TEST_F(GroupStory, RestartDisableRestartsInPlaceOrNotAtAll) {
  order(web("recovery='restart-disable'"));
  crash("ip");
  EXPECT_THAT(settle(), Contains("a start httpd"));
  resources.forced_codes["a start httpd"] = Resources::hangs;
  crash("ip");
  settle();
  EXPECT_EQ(state("web"), "disabled");
  EXPECT_EQ(resources.where("ip"), "");
}

TEST_F(GroupStory, RecoversByExitCode) {
  resources.forced_codes = {{"a start ip", ocf::not_installed}, {"a stop ip", ocf::not_installed}};
  resources.forced_codes["b monitor ip"] = ocf::degraded;
  EXPECT_THAT(order(web()), ElementsAre("a start ip", "a stop ip", "b start ip", "b start httpd"));
  resources.forced_codes = {{"b monitor ip", ocf::not_configured}};
  EXPECT_THAT(settle(), ElementsAre("b stop httpd", "b stop ip", "c start ip", "c start httpd"));
  resources.forced_codes = {{"c start httpd", ocf::not_configured}};
  order(ManageGroup{GroupVerb::restart, "web"});
  EXPECT_EQ(state("web"), "disabled");
}

TEST_F(GroupStory, AGroupThatFailsEverywhereWaitsForEnable) {
  resources.forced_codes = {{"a start ip", 1}, {"b start ip", 1}, {"c start ip", 1}};
  order(web());
  EXPECT_EQ(cluster.count_events("group_unplaced"), 1);
  resources.forced_codes.clear();
  EXPECT_THAT(settle(30s), IsEmpty());
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "web"}), Contains("a start httpd"));
}

TEST_F(GroupStory, AResourceWhoseStopFailedIsNeverStartedElsewhere) {
  order(web("takeover='lease'"));
  resources.forced_codes["a stop httpd"] = Resources::hangs;
  order(ManageGroup{GroupVerb::relocate, "web"});
  EXPECT_EQ(state("web"), "failed");
  EXPECT_THAT(order(ManageGroup{GroupVerb::enable, "web"}), ElementsAre("a stop httpd"));
  cluster.isolate("a");
  EXPECT_THAT(settle(60s), IsEmpty());
  EXPECT_THAT(ask(ManageGroup{GroupVerb::enable, "web"}).text, HasSubstr("confirm-down a"));
  cluster.heal_network();
  settle();
  crash("httpd");
  order(ManageGroup{GroupVerb::disable, "web"});
  EXPECT_EQ(state("web"), "disabled");
}

TEST_F(GroupStory, ByLeaseAnIsolatedNodeStopsTheGroupAndAnotherTakesItAfterTheStopTimeouts) {
  order(web("takeover='lease'"));
  cluster.isolate("a");
  EXPECT_THAT(settle(6500ms), ElementsAre("a stop httpd", "a stop ip"));
  EXPECT_THAT(settle(1500ms), ElementsAre("b start ip", "b start httpd"));
}

TEST_F(GroupStory, AFencedGroupWaitsForConfirmDownOrForItsNode) {
  order(web());
  EXPECT_FALSE(ask(ManageNode{NodeVerb::confirm_down, "a"}).ok);
  cluster.power_off("a");
  EXPECT_THAT(settle(120s), IsEmpty());
  EXPECT_EQ(state("web"), "recovering");
  EXPECT_THAT(order(ManageNode{NodeVerb::confirm_down, "host-a"}), ElementsAre("b start ip", "b start httpd"));
  cluster.power_on("a");
  settle(10s);
  cluster.isolate("b");
  settle(60s);
  cluster.heal_network();
  EXPECT_THAT(settle(), ElementsAre("a start ip", "a start httpd"));
}

TEST_F(GroupStory, ADeadAgentWhoseDatabaseAnswersKeepsItsGroupsAndAdoptsThemLater) {
  order(web("takeover='lease'"));
  restart_agent("a");
  EXPECT_THAT(settle(30s), IsEmpty());
  cluster.kill_agent("a");
  EXPECT_THAT(settle(60s), IsEmpty());
  cluster.start_agent("a");
  settle(10s);
  EXPECT_EQ(group_defect(cluster), "");
}

TEST_F(GroupStory, ARestartOfTheDatabaseDoesNotReleaseADeadAgentsGroups) {
  order(web("takeover='lease'"));
  cluster.kill_agent("a");
  settle(30s);
  cluster.stop_database("a");
  EXPECT_THAT(settle(30s), IsEmpty());
}

TEST_F(GroupStory, AStopThatFailsDuringAPartitionIsNotForgottenAfterIt) {
  order(web());
  resources.forced_codes["a stop httpd"] = ocf::not_installed;
  resources.forced_codes["a probe httpd"] = ocf::not_installed;
  cluster.isolate("a");
  settle(20s);
  cluster.heal_network();
  EXPECT_THAT(settle(20s), IsEmpty());
  EXPECT_EQ(state("web"), "failed");
}

TEST_F(GroupStory, AnAgentThatIsStoppedHandsItsGroupsOver) {
  order(web());
  cluster.stop_agent("a");
  EXPECT_THAT(settle(), ElementsAre("a stop httpd", "a stop ip", "b start ip", "b start httpd"));
  EXPECT_EQ(cluster.host("a").agent, nullptr);
}

TEST_F(GroupStory, AFrozenGroupIsLeftAloneAndALeaseDoesNotReleaseItUntilItsNodeKnowsOfTheThaw) {
  order(web("takeover='lease'"));
  order(ManageGroup{GroupVerb::freeze, "web"});
  crash("httpd");
  cluster.isolate("a");
  EXPECT_THAT(settle(30s), IsEmpty());
  order(ManageGroup{GroupVerb::unfreeze, "web"});
  EXPECT_THAT(settle(60s), IsEmpty());
  cluster.heal_network();
  settle(10s);
  EXPECT_EQ(group_defect(cluster), "");
}

TEST_F(GroupStory, StopClusterLeavesGroupsRunningAndTheAgentsAdoptThem) {
  order(web("takeover='lease'"));
  EXPECT_THAT(order(core::command::StopCluster{}), IsEmpty());
  for (const NodeName& node : cluster.nodes()) {
    cluster.start_agent(node);
    EXPECT_THAT(settle(20s), IsEmpty());
  }
  crash("ip");
  EXPECT_THAT(settle(), Contains("a start ip"));
}

TEST_F(GroupStory, ThePrimarysWaiverDoesNotCoverAGroup) {
  order(web("takeover='lease'"));
  cluster.stop_agent("c");
  settle();
  ASSERT_EQ(cluster.record().protection, core::Protection::waived);
  cluster.isolate("a");
  EXPECT_THAT(settle(6s), ElementsAre("a stop httpd", "a stop ip"));
}

TEST_F(GroupStory, HalfOfTheVotersKeepTheirGroupsAndRestartThemInPlace) {
  order(web());
  cluster.stop_agent("b");
  settle();
  cluster.power_off("c");
  EXPECT_THAT(settle(30s), IsEmpty());
  for (int time = 0; time < 2; ++time) {
    crash("httpd");
    EXPECT_THAT(settle(), ElementsAre("a stop httpd", "a stop ip", "a start ip", "a start httpd"));
  }
}

TEST_F(GroupStory, ARelocationByHandHoldsAgainstFailbackUntilANodeJoins) {
  order(web("", ""));
  order(ManageGroup{GroupVerb::relocate, "web", 0, "c"});
  EXPECT_EQ(resources.where("httpd"), "c");
  EXPECT_THAT(order(ManageNode{NodeVerb::drain, "b"}), IsEmpty());
  EXPECT_FALSE(ask(ManageGroup{GroupVerb::relocate, "web", 0, "b"}).ok);
  order(ManageNode{NodeVerb::undrain, "b"});
  EXPECT_EQ(resources.where("httpd"), "a");
  order(ManageNode{NodeVerb::drain, "a"});
  EXPECT_EQ(resources.where("httpd"), "b");
}

TEST_F(GroupStory, WhatDependsOnAGroupStartsAfterItAndStopsBeforeIt) {
  EXPECT_THAT(order(web("", "", "<service name='app' depend='web'><R name='app'/></service>")),
              ElementsAre("a start ip", "a start httpd", "b start app"));
  EXPECT_THAT(order(ManageGroup{GroupVerb::restart, "web"}),
              ElementsAre("b stop app", "a stop httpd", "a stop ip", "a start ip", "a start httpd", "b start app"));
}

TEST_F(GroupStory, FollowsThePrimaryThroughASwitchoverAndAFailover) {
  order(web("follow='primary' takeover='lease'"));
  EXPECT_EQ(resources.where("httpd"), "c");
  order(core::command::Promote{.switchover = true, .target = "b"});
  EXPECT_EQ(resources.where("httpd"), "b");
  settle(10s);
  cluster.power_off("b");
  settle(10s);
  EXPECT_THAT(cluster.writer(), testing::AllOf(testing::Ne(""), testing::Eq(resources.where("httpd"))));
}

TEST_F(GroupStory, InPlaceRecoveryBringsAGroupOnlineWhereTheExclusivityCheckFindsIt) {
  resources.running["b"] = {"ip"};
  EXPECT_THAT(order(web("", "attributes='Auto_Failback InPlace_Recovery'")),
              ElementsAre("b start ip", "b start httpd"));
}

TEST_F(GroupStory, AutoRecoveryFollowsThePolicyEvenThoughTheGroupRunsElsewhere) {
  resources.running["b"] = {"ip"};
  EXPECT_THAT(order(web("", "attributes='Controlled_Failback Auto_Recovery'")),
              ElementsAre("b stop ip", "a start ip", "a start httpd"));
}

TEST_F(GroupStory, APolicyScriptsDomainIsStoredAndOneThatFailsKeepsIt) {
  order(web("recovery='relocate'", "policy='reverse' attributes='Controlled_Failback'"));
  EXPECT_EQ(resources.where("ip"), "c");
  crash("ip");
  settle();
  EXPECT_THAT(cluster.record().services->groups.at("web").leanings.runtime_domain, ElementsAre("a", "b", "c"));
  EXPECT_THAT(order(web("", "policy='broken' attributes='Controlled_Failback'")), IsEmpty());
  EXPECT_EQ(cluster.count_events("policy_failed"), 1);
}

TEST_F(GroupStory, IncarnationsAreToldBeforeAndAfterAStartAndANewOneLearnsOfItsPeers) {
  resources.forced_codes["a notify w#1: pre start #2 on b"] = ocf::generic_error;  // No veto.
  const auto calls = order(workers("Noted", "incarnations_max_global='2'"));
  EXPECT_THAT(calls, ElementsAre("a start w#1", "a notify w#1: pre start #2 on b", "b start w#2",
                                 "b notify w#2: post start #1 on a", "a notify w#1: post start #2 on b"));
}

TEST_F(GroupStory, AnActionWaitsUntilEveryPreNotificationHasCompleted) {
  order(workers("Noted", "incarnations_max_global='2'"));
  resources.forced_codes["a notify w#1: pre stop #2 on b"] = Resources::hangs;
  ask(ManageGroup{GroupVerb::restart, "workers", 2});
  EXPECT_THAT(settle(800ms), ElementsAre("a notify w#1: pre stop #2 on b"));
  EXPECT_THAT(settle(), Contains("b stop w#2"));
}

TEST_F(GroupStory, IncarnationsAreToldOfAMonitorFailure) {
  order(workers("Noted", "incarnations_max_global='2'"));
  crash("w#2");
  auto calls = settle();
  calls.resize(5);
  EXPECT_THAT(calls, ElementsAre("a notify w#1: post monitor #2 on b gave 7", "a notify w#1: pre stop #2 on b",
                                 "b stop w#2", "a notify w#1: post stop #2 on b", "a notify w#1: pre start #2 on b"));
}

TEST_F(GroupStory, IncarnationsGetASyntheticFenceAndOneWithoutRoomIsFlagged) {
  order(workers("Noted", "incarnations_max_global='3'"));
  cluster.power_off("b");
  EXPECT_THAT(settle(5400ms),
              UnorderedElementsAre("a notify w#1: pre fence #2 on b", "c notify w#3: pre fence #2 on b"));
  EXPECT_THAT(settle(), UnorderedElementsAre("a notify w#1: post fence #2 on b", "c notify w#3: post fence #2 on b"));
  EXPECT_EQ(state("workers", 1), "failed");
}

TEST_F(GroupStory, IncarnationsThatStopTogetherAreAllToldFirstAndThoseLeftLearnOfEachStop) {
  order(workers("Noted", "incarnations_max_global='3'"));
  const auto calls = order(ManageGroup{GroupVerb::disable, "workers"});
  ASSERT_EQ(calls.size(), 12U);
  EXPECT_THAT(std::vector(calls.begin(), calls.begin() + 6), testing::Each(HasSubstr("pre stop")));
  EXPECT_EQ(calls[6], "c stop w#3");
  EXPECT_THAT(std::vector(calls.begin() + 9, calls.end()),
              ElementsAre("b stop w#2", "a notify w#1: post stop #2 on b", "a stop w#1"));
}

TEST_F(GroupStory, IncarnationsEvenOutOneAtATimeWhenANodeReturns) {
  order(workers("R", "incarnations_max_global='6' incarnations_max_node='6'"));
  order(ManageNode{NodeVerb::drain, "a"});
  EXPECT_THAT(order(ManageNode{NodeVerb::undrain, "a"}),
              ElementsAre(HasSubstr(" stop "), HasSubstr("a start"), HasSubstr(" stop "), HasSubstr("a start")));
  EXPECT_THAT(resources.running, testing::Each(testing::Pair(testing::_, testing::SizeIs(2))));
}

TEST_F(GroupStory, AnIncarnationThatIsMovedByHandPushesNoOtherAway) {
  order(workers("R", "incarnations_max_global='3' incarnations_max_node='3'"));
  EXPECT_THAT(order(ManageGroup{GroupVerb::relocate, "workers", 1, "b"}), ElementsAre("a stop w#1", "b start w#1"));
}

TEST_F(GroupStory, EachDepthOfAMonitorRunsOnItsOwnSchedule) {
  order(apply_of(R"(<service name="s"><R name="r"><action name="status" depth="0" interval="1"/>
                    <action name="status" depth="20" interval="60"/></R></service>)"));
  crash("r");
  EXPECT_THAT(settle(), ElementsAre("a stop r", "a start r"));
  resources.forced_codes["a monitor r at depth 20"] = ocf::generic_error;
  EXPECT_THAT(settle(50s), IsEmpty());
  EXPECT_THAT(settle(15s), ElementsAre("a stop r", "a start r"));
}

TEST_F(GroupStory, GroupsThatShareAClusterFileSystemTakeTurnsToMountItAndTheLastUnmountsIt) {
  const auto file = [](const char* attributes) {
    return web("", "",
               fmt::format(R"(<resources><clusterfs name="gfs" device="/dev/g" mountpoint="/g" {}/></resources>
      <service name="x" domain="d"><clusterfs ref="gfs"/></service>
      <service name="y" domain="d"><clusterfs ref="gfs"/></service>)",
                           attributes));
  };
  resources.running["b"] = {"gfs"};
  resources.slow_percent = 100;
  ask(file("force_unmount='1'"));
  ASSERT_TRUE(cluster.run_until([&] { return resources.running["a"].contains("gfs"); }, 20s));
  EXPECT_THAT(settle(500ms), Contains("a start gfs").Times(1));
  resources.slow_percent = 0;
  settle();
  EXPECT_THAT(order(ManageGroup{GroupVerb::disable, "x"}), IsEmpty());
  EXPECT_THAT(order(ManageGroup{GroupVerb::disable, "y"}), ElementsAre("a stop gfs"));

  order(file(""));
  order(ManageGroup{GroupVerb::enable, "y"});
  EXPECT_THAT(order(ManageGroup{GroupVerb::disable, "y"}), IsEmpty());
  EXPECT_EQ(resources.where("gfs"), "a b");
}

TEST_F(GroupStory, TheStatusOfANodeWithoutAMajorityDoesNotCallItsStoppedGroupWell) {
  order(web());
  EXPECT_TRUE(is_well("a"));
  cluster.isolate("a");
  settle(20s);
  EXPECT_FALSE(is_well("a"));
}

class ExcessIncarnation : public GroupStory {
 protected:
  std::vector<std::string> found_under(const std::string& settings) {
    order(workers("R", "incarnations_max_global='2' incarnations_max_node='2' " + settings));
    resources.running["c"] = {"w#1"};
    restart_agent("c");
    return settle(8s);
  }
};

TEST_F(ExcessIncarnation, ManualOnlyComplainsAndFlags) {
  EXPECT_THAT(found_under("incarnations_error_recovery_policy='manual'"), IsEmpty());
  EXPECT_EQ(state("workers", 1), "failed");
  EXPECT_EQ(cluster.count_events("group_runs_twice"), 1);
}

TEST_F(ExcessIncarnation, AutoStopsOnlyTheExcess) {
  EXPECT_THAT(found_under(""), ElementsAre("c stop w#1"));
}

TEST_F(ExcessIncarnation, CompleteStopsAllAndStartsAfresh) {
  const auto calls = found_under("incarnations_error_recovery_policy='complete'");
  ASSERT_EQ(calls.size(), 5U);
  EXPECT_THAT(std::vector(calls.begin(), calls.begin() + 3),
              UnorderedElementsAre("a stop w#1", "b stop w#2", "c stop w#1"));
  EXPECT_EQ(group_defect(cluster), "");
}

}  // namespace
}  // namespace efm::sim
