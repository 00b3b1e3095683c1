#include "core/primary/failover/adoption.h"

#include <gmock/gmock.h>

#include "core/commands.h"
#include "core/primary/role/primary_role.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

// The cluster is paused, the agent on a is stopped, and the DBA has promoted b.
test::Scene promoted_by_hand() {
  test::Scene scene;
  scene.record.paused = true;
  scene.record.protection = Protection::waived;
  scene.record.members["a"].presence = Presence::departed;
  scene.lose("a");
  scene.reports["b"].database.in_recovery = false;
  return scene;
}

Reply reply_to(const test::Scene& scene, const ClusterCommand& command) {
  Draft draft{.next = scene.record};
  return obey(scene.view(), draft, RequestId{1}, command);
}

TEST(Unpause, IsRefusedForTheOnlyWriterButNotForASecondOne) {
  test::Scene scene = promoted_by_hand();
  EXPECT_FALSE(reply_to(scene, command::Pause{false}).ok);

  scene.reports["w"].watches["a"].answer = ProbeAnswer::writable;
  EXPECT_TRUE(reply_to(scene, command::Pause{false}).ok);
}

TEST(AdoptionByCommand, SaysWhyTheOldPrimaryIsNotTakenForDead) {
  test::Scene scene = promoted_by_hand();
  scene.reports["w"].vip = "192.0.2.9";
  scene.reports["w"].watches["a"].vip = Echo::answers;
  const Reply reply = reply_to(scene, command::Promote{.target = "b", .accept_data_loss = true});
  EXPECT_FALSE(reply.ok);
  EXPECT_THAT(reply.text, HasSubstr("The virtual IP still answers"));
}

TEST(PossibleSuccessors, AreTheOneWriterOrElseTheUnseen) {
  test::Scene scene;
  scene.record.protection = Protection::resuming;
  scene.reports["a"].database.state = ServerState::stopped;
  EXPECT_THAT(possible_successors(scene.view()), IsEmpty());

  scene.reports["c"].database.state = ServerState::unknown;
  EXPECT_THAT(possible_successors(scene.view()), ElementsAre("c"));

  scene.reports["b"].database.in_recovery = false;
  EXPECT_THAT(possible_successors(scene.view()), ElementsAre("b"));

  scene.reports["c"].database = scene.reports["b"].database;
  EXPECT_THAT(possible_successors(scene.view()), IsEmpty());
}

TEST(Adoption, ForgetsTheWatchdogThatTheNewPrimaryDoesNotYetHeed) {
  test::Scene scene = promoted_by_hand();
  scene.record.resets.watchdogs["b"] = {};
  Draft draft{.next = scene.record};
  adopt(scene.view(), draft, "b");
  EXPECT_THAT(draft.next.resets.watchdogs, IsEmpty());
}

}  // namespace
}  // namespace efm::core
