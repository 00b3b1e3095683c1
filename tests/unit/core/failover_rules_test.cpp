#include <gmock/gmock.h>

#include "core/model/commit_rule.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/succession.h"
#include "core/primary/local/maintenance.h"
#include "core/primary/role/primary_role.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

std::vector<std::string> kinds_of(const std::vector<Obstacle>& obstacles) {
  std::vector<std::string> kinds;
  kinds.reserve(obstacles.size());
  for (const Obstacle& obstacle : obstacles) {
    kinds.push_back(to_string(obstacle.kind));
  }
  return kinds;
}

std::optional<NodeName> successor_in(const test::Scene& scene) {
  return best_candidate(scene.view(), standby_positions(scene.view()));
}

std::string doubt_in(const test::Scene& scene) {
  const auto doubt = diagnose_primary(scene.view()).doubt;
  return doubt ? to_string(doubt->kind) : "none";
}

TEST(Lineage, PassesOnlyThroughAStandbyThatIsInIt) {
  test::Scene scene;
  scene.reports["c"].database.upstream = "b";
  const auto is_c_in_lineage = [&] {
    Draft draft{.next = scene.record};
    review_standbys(scene.view(), draft);
    return draft.next.members.at("c").in_lineage;
  };
  EXPECT_TRUE(is_c_in_lineage());

  scene.record.members["b"].in_lineage = false;
  EXPECT_FALSE(is_c_in_lineage());
}

TEST(Succession, GoesByWalThenReplayThenPriority) {
  test::Scene scene;
  EXPECT_EQ(successor_in(scene), "b");

  scene.reports["b"].database.wal.replayed = Lsn{90};
  EXPECT_EQ(successor_in(scene), "c");
  scene.settings.use_replay_tiebreaker = false;
  EXPECT_EQ(successor_in(scene), "b");

  scene.reports["c"].database.wal.received = Lsn{101};
  EXPECT_EQ(successor_in(scene), "c");
}

TEST(Succession, PassesOverAStandbyOutsideTheLineageHoweverFarItIs) {
  test::Scene scene;
  scene.reports["b"].database.wal.received = Lsn{999};
  scene.record.members["b"].in_lineage = false;
  EXPECT_EQ(successor_in(scene), "c");
}

TEST(Diagnosis, ASilentPrimaryHasFailedOnceEveryAgentHasTriedIt) {
  test::Scene scene;
  scene.lose("a");
  EXPECT_EQ(diagnose_primary(scene.view()).verdict, Verdict::failed);

  scene.reports["w"].watches["a"].answer.reset();
  EXPECT_EQ(diagnose_primary(scene.view()).verdict, Verdict::suspect);
}

TEST(Diagnosis, OneAgentThatReachedTheDatabaseLatelyIsEnoughToDoubt) {
  test::Scene scene;
  scene.lose("a");
  scene.reports["w"].watches["a"].promised = true;
  EXPECT_EQ(doubt_in(scene), "primary_agent_absent");
}

TEST(Diagnosis, AVirtualIpThatAnswersOrCannotBePingedIsEnoughToDoubt) {
  test::Scene scene;
  scene.lose("a");
  scene.reports["b"].vip = "192.0.2.50";
  EXPECT_EQ(doubt_in(scene), "vip_untested");
  scene.reports["b"].watches["a"].vip = Echo::silent;
  EXPECT_EQ(doubt_in(scene), "none");
  scene.reports["c"].watches["a"].vip = Echo::answers;
  EXPECT_EQ(doubt_in(scene), "vip_answers");
}

TEST(Diagnosis, AnAgentThatCannotTryAbstainsButOneMustHaveTried) {
  test::Scene scene;
  scene.lose("a");
  scene.reports["b"].watches["a"].answer = ProbeAnswer::untested;
  scene.reports["c"].watches["a"].answer = ProbeAnswer::untested;
  EXPECT_EQ(diagnose_primary(scene.view()).verdict, Verdict::failed);

  scene.reports["w"].watches["a"].answer = ProbeAnswer::untested;
  EXPECT_EQ(doubt_in(scene), "database_untested");
}

TEST(Diagnosis, APrimaryThatOnlyTheCoordinatorHasLostIsSound) {
  test::Scene scene;
  scene.reports.erase("a");
  scene.reports["b"].silent = {"a"};
  EXPECT_EQ(diagnose_primary(scene.view()).verdict, Verdict::sound);
}

TEST(Readiness, NamesEachObstacle) {
  test::Scene scene;
  EXPECT_THAT(node_loss_obstacles(scene.view()), IsEmpty());

  scene.settings.auto_failover = false;
  scene.settings.minimum_standbys = 1;
  scene.lose("c");
  EXPECT_THAT(kinds_of(node_loss_obstacles(scene.view())),
              ElementsAre("auto_failover_off", "minimum_standbys", "no_majority"));
}

TEST(CommitRule, ReadsEveryFormOfTheSetting) {
  EXPECT_EQ(parse_commit_rule(" "), CommitRule{});
  EXPECT_EQ(parse_commit_rule("B, c"), (CommitRule{1, {"b", "c"}}));
  EXPECT_EQ(parse_commit_rule("2(b,*)"), (CommitRule{2, {"b", "*"}}));
  EXPECT_EQ(parse_commit_rule(R"-(any 2 ("B (1)", "x""y", 3))-"), (CommitRule{2, {"b (1)", "x\"y", "3"}}));
}

TEST(CommitRule, KeepsTheMethodAndTheNamesWhenTheCountChanges) {
  EXPECT_EQ(with_count("ANY 2 (B, \"c 2\")", 1), "ANY 1 (B, \"c 2\")");
  EXPECT_EQ(with_count("b, c", 2), "2 (b, c)");
  EXPECT_EQ(with_count("FIRST 1 (b)", 0), "");
}

TEST(CommitRule, MakesAFailoverWaitForAStandbyThatMayHoldTheOnlyCopy) {
  test::Scene scene;
  scene.lose("c");
  const auto obstacles_under = [&](const char* setting) {
    scene.record.primary.commit_rule = parse_commit_rule(setting);
    return kinds_of(failover_obstacles(scene.view()));
  };
  EXPECT_THAT(obstacles_under("ANY 1 (a, b, c)"), ElementsAre("commits_at_risk"));
  EXPECT_THAT(obstacles_under("*"), ElementsAre("commits_at_risk"));
  EXPECT_THAT(obstacles_under("ANY 2 (b, c)"), IsEmpty());
  EXPECT_THAT(obstacles_under("b"), IsEmpty());
}

TEST(CommitRule, MakesAFailoverWaitForCommitsFromBeforeTheLastPromotion) {
  test::Scene scene;
  scene.record.primary.commit_rule = {.count = 1, .names = {"*"}, .floor = Lsn{101}};
  EXPECT_THAT(kinds_of(failover_obstacles(scene.view())), ElementsAre("commits_at_risk"));
}

TEST(Acknowledgements, ChangeOnlyAsTheSettingsAllow) {
  EXPECT_EQ(wanted_acknowledgements({}, 2, 0), 2U);
  EXPECT_EQ(wanted_acknowledgements({.lower_acknowledgements = true}, 3, 2), 2U);
  EXPECT_EQ(wanted_acknowledgements({.lower_acknowledgements = true}, 2, 0), 1U);
  EXPECT_EQ(wanted_acknowledgements({.lower_acknowledgements = true}, 1, 3), 1U);
  EXPECT_EQ(wanted_acknowledgements({.lower_acknowledgements = true, .max_acknowledgements = 2}, 1, 3), 2U);
  EXPECT_EQ(wanted_acknowledgements({.give_up_synchronous = true}, 1, 0), 0U);
}

}  // namespace
}  // namespace efm::core
