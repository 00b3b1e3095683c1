#include <gmock/gmock.h>

#include "core/commands.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/local/duty.h"
#include "core/primary/planned/planned_coordinator.h"
#include "core/primary/rebuild/cloning.h"
#include "core/primary/rebuild/orders.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;

class Rebuilds : public testing::Test {
 protected:
  static constexpr RequestId id{7};

  Reply ask(const ClusterCommand& command) {
    Draft draft{.next = scene.record};
    Reply reply = obey(scene.view(), draft, id, command);
    scene.record = draft.next;
    return reply;
  }

  void review() {
    Draft draft{.next = scene.record};
    draft.next.primary.other_system_id = other_system_id(scene.view());
    review_rebuilds(scene.view(), draft);
    scene.record = draft.next;
  }

  void upgrade_during_a_pause() {
    scene.record.paused = true;
    scene.record.protection = Protection::waived;
    scene.reports["a"].database.system_id = 2;
    review();
  }

  std::optional<Duty> duty_of_b(bool was_rebuilt = false) const {
    return next_duty(scene.view(), {.database = scene.reports.at("b").database, .was_rebuilt = was_rebuilt},
                     Right::held);
  }

  const Job& job() const { return scene.record.jobs.back(); }

  test::Scene scene;
};

TEST_F(Rebuilds, TheDataFromBeforeIsPromotedOnlyIfTheDbaGivesTheUpgradeUp) {
  upgrade_during_a_pause();
  EXPECT_THAT(ask(command::Pause{false}).text, HasSubstr("efmctl adopt"));
  scene.lose("a");
  review();
  ASSERT_TRUE(ask(command::Pause{false}).ok);
  scene.record.protection = Protection::on;

  EXPECT_THAT(failover_obstacles(scene.view()).at(0).text, HasSubstr("the data from before"));
  EXPECT_FALSE(ask(command::Promote{}).ok);
  EXPECT_TRUE(ask(command::Promote{.accept_data_loss = true}).ok);
}

TEST_F(Rebuilds, NobodyIsPromotedBesideAnUpgradedServerThatRuns) {
  scene.reports["a"].database.system_id = 2;
  EXPECT_THAT(ask(command::Promote{.accept_data_loss = true}).text, HasSubstr("stop it"));
}

TEST_F(Rebuilds, AnUpgradeThatOnlyAProbeHasSeenIsRememberedUntilTheOldServerIsBack) {
  scene.reports["a"].database.state = ServerState::stopped;
  scene.reports["w"].watches["a"] = {.answer = ProbeAnswer::writable, .system_id = 2};
  review();
  scene.reports["w"].watches.clear();
  review();
  EXPECT_THAT(failover_obstacles(scene.view()).at(0).text, HasSubstr("db.data.dir"));

  scene.reports["a"].database.state = ServerState::running;
  review();
  EXPECT_THAT(failover_obstacles(scene.view()), IsEmpty());
}

TEST_F(Rebuilds, AWrongVolumeUnderThePrimaryIsFailedOver) {
  scene.reports["a"].database = {.state = ServerState::stopped, .system_id = 2};
  EXPECT_THAT(failover_obstacles(scene.view()), IsEmpty());
}

TEST_F(Rebuilds, APauseDoesNotEndWhileARestoreMayHaveLockedTheAgentOut) {
  scene.record.paused = true;
  scene.reports["a"].database.state = ServerState::refusing;
  scene.reports["b"].database.streaming = scene.reports["c"].database.streaming = false;
  EXPECT_THAT(ask(command::Pause{false}).text, HasSubstr("refuses its agent"));
  scene.reports["b"].database.streaming = true;
  EXPECT_TRUE(ask(command::Pause{false}).ok);
}

TEST_F(Rebuilds, OnlyTheDataThatTheDbaWasShownIsAdopted) {
  EXPECT_THAT(ask(command::Adopt{1}).text, HasSubstr("nothing to adopt"));
  upgrade_during_a_pause();
  EXPECT_THAT(ask(command::Adopt{3}).text, HasSubstr("has changed"));
  scene.reports["a"].database.in_recovery = true;
  EXPECT_THAT(ask(command::Adopt{2}).text, HasSubstr("in recovery"));
  EXPECT_EQ(scene.record.primary.system_id, 1U);
}

TEST_F(Rebuilds, AnAdoptionHasEachStandbyClonedOnceAndWaitsForOneThatIsAway) {
  upgrade_during_a_pause();
  scene.lose("c");
  scene.record.members["c"].presence = Presence::missing;
  ASSERT_TRUE(ask(command::Adopt{2}).ok);
  EXPECT_FALSE(scene.record.paused || scene.record.members["b"].in_lineage || scene.record.members["c"].in_lineage);
  EXPECT_TRUE(std::get<task::Clone>(duty_of_b().value().task).is_automatic);
  EXPECT_FALSE(duty_of_b(true));

  review();
  EXPECT_EQ(job().ending, Ending::none);
  scene.reports["b"].rebuild = Rebuild{id, Ending::succeeded};
  review();
  EXPECT_THAT(job().steps.back().detail, HasSubstr("c has yet to follow"));
  EXPECT_EQ(job().ending, Ending::succeeded);
  EXPECT_EQ(find_standing_order(scene.record, "b"), nullptr);
  EXPECT_NE(find_standing_order(scene.record, "c"), nullptr);
}

TEST_F(Rebuilds, AnAdoptionStandsAlthoughACloneFails) {
  upgrade_during_a_pause();
  ASSERT_TRUE(ask(command::Adopt{2}).ok);
  scene.reports["b"].rebuild = Rebuild{id, Ending::succeeded};
  scene.reports["c"].rebuild = Rebuild{id, Ending::cancelled};
  review();
  EXPECT_EQ(job().ending, Ending::cancelled);
  EXPECT_THAT(job().steps.back().detail, HasSubstr("The adoption stands"));
}

TEST_F(Rebuilds, TheDatabasesAreNotStoppedDuringARebuild) {
  const auto stop = [&] {
    Draft draft{.next = scene.record};
    return obey_planned(scene.view(), draft, id, command::StopDatabases{});
  };
  scene.reports["c"].rebuild = Rebuild{};
  EXPECT_THAT(stop().text, HasSubstr("c is being made a standby"));
  scene.reports["c"].rebuild = Rebuild{.ending = Ending::cancelled};
  EXPECT_TRUE(stop().ok);
}

TEST_F(Rebuilds, AfterARestoreAStandbyIsNotRewoundButFollowsIfItCan) {
  scene.settings.auto_rewind = true;
  scene.record.members["b"].in_lineage = false;
  ASSERT_TRUE(ask(command::Adopt{1}).ok);
  const auto rejoin = std::get<task::Rejoin>(duty_of_b().value().task);
  EXPECT_TRUE(rejoin.may_clone && !rejoin.may_rewind);
}

TEST_F(Rebuilds, ARequestForAnotherNodeDoesNotLieInWait) {
  const command::RebuildNode request{"c", {.replace = true}};
  EXPECT_THAT(ask(command::RebuildNode{"c"}).text, HasSubstr("holds a database"));
  EXPECT_THAT(ask(command::RebuildNode{"w"}).text, HasSubstr("witness"));
  ASSERT_TRUE(ask(request).ok);
  review();
  EXPECT_EQ(scene.record.rebuilds.size(), 1U);

  scene.now = Now{Instant{}, WallTime{} + std::chrono::minutes{2}};
  review();
  EXPECT_THAT(scene.record.rebuilds, IsEmpty());
  EXPECT_EQ(job().ending, Ending::cancelled);
}

TEST_F(Rebuilds, ANodesOwnCloneBecomesAJobThatEndsWithItsAgent) {
  scene.reports["c"].rebuild = Rebuild{.id = id, .is_requested = true};
  review();
  EXPECT_EQ(job().kind, "create-standby");
  scene.reports["c"].rebuild.reset();
  review();
  EXPECT_EQ(job().ending, Ending::cancelled);
}

TEST_F(Rebuilds, TheSourceIsAStandbyThatKeepsUpOrElseThePrimary) {
  EXPECT_EQ(choose_clone_method(scene.view()).source, "");
  scene.settings.clones_from_standby = true;
  EXPECT_EQ(choose_clone_method(scene.view()).source, "c");
  scene.reports["c"].database.delayed = true;
  EXPECT_EQ(choose_clone_method(scene.view()).source, "");
  for (const NodeName source : {"b", "c", "w"}) {
    EXPECT_TRUE(clone_objection(scene.view(), "b", {.replace = true, .method = {source}})) << source;
  }
}

TEST_F(Rebuilds, AnOlderAgentIsSentNoCommandThatItCannotRead) {
  for (auto& [node, report] : scene.reports) {
    report.planned = node == "w" ? std::nullopt : std::optional{PlannedReport{}};
  }
  EXPECT_THAT(refuse_beside_older_agents(scene.view(), command::Adopt{}).value().text, HasSubstr("on w"));
  EXPECT_FALSE(refuse_beside_older_agents(scene.view(), command::Pause{}));
}

}  // namespace
}  // namespace efm::core
