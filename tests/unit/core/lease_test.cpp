#include "core/cluster/lease.h"

#include <gtest/gtest.h>

#include "unit/core/scene.h"

namespace efm::core {
namespace {

using namespace std::chrono_literals;

Promise promise_for_heartbeat_at(Duration sent_at, Duration length = 5s) {
  return {.sent_at = Instant{sent_at}, .length = length};
}

TEST(Lease, EndsAFifthBeforeThePromisesOfHalfTheVoters) {
  Lease lease;
  lease.accept("b", promise_for_heartbeat_at(1s));
  lease.accept("c", promise_for_heartbeat_at(2s));
  EXPECT_EQ(lease.end({"a", "b", "c"}, "a"), Instant{6s});
  EXPECT_EQ(lease.end({"a", "b", "c", "d", "e"}, "a"), Instant{5s});
  EXPECT_EQ(lease.end({"a", "b", "c", "d", "e", "f", "g"}, "a"), Instant::min());
}

TEST(Lease, GoesByTheLengthOfEachPromise) {
  Lease lease;
  lease.accept("b", promise_for_heartbeat_at(0s, 1s));
  EXPECT_EQ(lease.end({"a", "b", "c"}, "a"), Instant{800ms});
}

TEST(Lease, OfOneOfTwoVotersNeedsOnlyItsOwnPromise) {
  EXPECT_EQ(Lease{}.end({"a", "b"}, "a"), Instant::max());
  EXPECT_EQ(Lease{}.end({"a", "b"}, std::nullopt), Instant::min());
}

TEST(Promises, AreNotRenewedForAHolderThatDoesNotKnowOfItsRevocation) {
  test::Scene scene;
  scene.record.members["a"].revoked_at = Epoch{2};
  Promises promises{Instant{}};
  EXPECT_FALSE(promises.give(scene.record, "a", Epoch{1}, Instant{5s}));
  EXPECT_TRUE(promises.give(scene.record, "a", Epoch{2}, Instant{5s}));
}

TEST(Promises, AreReleasedWhenThoseFromBeforeTheRevocationHaveEnded) {
  test::Scene scene;
  Promises promises{Instant{}};
  promises.give(scene.record, "a", Epoch{1}, Instant{5s});
  scene.record.members["a"].revoked_at = Epoch{2};
  promises.give(scene.record, "a", Epoch{2}, Instant{9s});

  const Now early{Instant{4999ms}, WallTime{}};
  EXPECT_TRUE(promises.released(scene.record, early).empty());
  EXPECT_EQ(early.next_deadline(), Instant{5s});
  EXPECT_EQ(promises.released(scene.record, Now{Instant{5s}, WallTime{}}).at("a"), Epoch{2});
}

TEST(Promises, OfAnEarlierRunAreHonoured) {
  test::Scene scene;
  scene.record.members["a"].revoked_at = Epoch{2};
  EXPECT_TRUE(Promises{Instant{5s}}.released(scene.record, Now{Instant{4s}, WallTime{}}).empty());
}

TEST(Revocation, TakesAMajorityOfEverySetOnWhichTheHolderMayCount) {
  test::Scene scene;
  scene.record.voters = {"a", "b", "c"};
  scene.record.members["a"].revoked_at = Epoch{2};
  scene.reports["a"].released["a"] = Epoch{2};
  scene.reports["b"].released["a"] = Epoch{2};
  EXPECT_FALSE(has_lease_ended(scene.view(), "a"));

  scene.reports["c"].released["a"] = Epoch{2};
  EXPECT_TRUE(has_lease_ended(scene.view(), "a"));

  scene.record.former_voters = {{.voters = {"a", "b", "w"}, .holders = {"a"}}};
  EXPECT_FALSE(has_lease_ended(scene.view(), "a"));
}

}  // namespace
}  // namespace efm::core
