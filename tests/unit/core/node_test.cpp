#include "core/cluster/node.h"

#include <gmock/gmock.h>

#include "core/cluster/membership.h"
#include "core/primary/role/primary_role.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

TEST(ProofOfDown, NeedsTheLeaseToEndUnlessTheNodeWasReset) {
  test::Scene scene;
  const auto proof = [&] { return proof_of_down(scene.view(), scene.record, "a"); };
  scene.lose("a");
  EXPECT_EQ(proof(), Proof::none);

  revoke_lease(scene.record, "a");
  scene.reports["b"].released["a"] = scene.record.epoch;
  scene.reports["c"].released["a"] = scene.record.epoch;
  EXPECT_EQ(proof(), Proof::none);
  scene.reports["w"].released["a"] = scene.record.epoch;
  EXPECT_EQ(proof(), Proof::lease);

  scene.record.services = Shared{ServicesRecord{.model = Shared{Services{}}, .confirmed_down = {"a"}}};
  EXPECT_EQ(proof(), Proof::confirmation);
  revoke_lease(scene.record, "a");
  EXPECT_EQ(proof(), Proof::none);

  scene.record.resets.cases["a"].is_down = true;
  EXPECT_EQ(proof(), Proof::reset);
}

TEST(Protection, ReturnsOnlyThroughARecordThatTheHolderHasSeen) {
  EXPECT_EQ(next_protection(Protection::on, true, true), Protection::waived);
  EXPECT_EQ(next_protection(Protection::waived, false, true), Protection::resuming);
  EXPECT_EQ(next_protection(Protection::resuming, false, false), Protection::resuming);
  EXPECT_EQ(next_protection(Protection::resuming, false, true), Protection::on);
  EXPECT_EQ(next_protection(Protection::on, false, false), Protection::on);
}

TEST(PriorityList, LosesANodeThatIsNoLongerAllowed) {
  test::Scene scene;
  scene.record.allowed.erase("b");
  Draft draft{.next = scene.record};
  review_standbys(scene.view(), draft);
  EXPECT_THAT(draft.next.primary.priority, testing::ElementsAre("c"));
}

TEST(Admission, KeepsARevocationOfTheSameDraft) {
  for (const Version known : {0, 1}) {
    test::Scene scene;
    scene.record.voters.erase("a");
    scene.lose("a");
    const Report reborn{.version = known};
    View view = scene.view();
    view.applicants["a"] = {.id = NodeId{9}, .report = &reborn};

    Draft draft{.next = scene.record};
    revoke_lease(draft.next, "a");
    review_members(view, draft);
    EXPECT_EQ(draft.next.members.at("a").id, NodeId{9});
    EXPECT_EQ(draft.next.members.at("a").revoked_at, Epoch{1});
  }
}

}  // namespace
}  // namespace efm::core
