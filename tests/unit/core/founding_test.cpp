#include "core/founding.h"

#include <gtest/gtest.h>

namespace efm::core {
namespace {

Policy listing_three(const NodeName& self) {
  Policy policy{.self = self, .seeds = {{"a", 1}, {"b", 1}, {"c", 1}}, .auto_allow_hosts = true};
  policy.seeds.erase(self);
  return policy;
}

TEST(Founding, AnAgentThatListsNobodyFoundsAtOnce) {
  EXPECT_TRUE(found_cluster({.self = "a"}, NodeId{1}, {.backs = "a"}, {}));
}

TEST(Founding, TakesAMajorityOfTheListAndAllowsAllOfIt) {
  const Report backer{.backs = "a"};
  EXPECT_FALSE(found_cluster(listing_three("a"), NodeId{1}, backer, {}));

  const auto record = found_cluster(listing_three("a"), NodeId{1}, backer, {{"b", {.report = &backer}}});
  EXPECT_EQ(record.value_or(Record{}).allowed, (NodeSet{"a", "b", "c"}));
}

TEST(Founding, TakesTheWholeListWithoutAutoAllowHostsOrWithoutThePrimary) {
  const Report backer{.backs = "a"};
  Policy strict = listing_three("a");
  strict.auto_allow_hosts = false;
  Policy with_database = listing_three("a");
  with_database.probes = true;
  for (const Policy& policy : {strict, with_database}) {
    EXPECT_FALSE(found_cluster(policy, NodeId{1}, backer, {{"b", {.report = &backer}}}));
    EXPECT_TRUE(found_cluster(policy, NodeId{1}, backer, {{"b", {.report = &backer}}, {"c", {.report = &backer}}}));
  }
}

TEST(Founding, FoundingDevicesLetOnlyAMajorityOfNewNodesGoAhead) {
  Policy policy = listing_three("a");
  policy.auto_allow_hosts = false;
  policy.reset.has_founding_devices = true;
  const Report new_node{.backs = "a"};
  const Report former_member{.backs = "a", .promising = true};
  EXPECT_TRUE(found_cluster(policy, NodeId{1}, new_node, {{"b", {.report = &new_node}}}));
  EXPECT_FALSE(found_cluster(policy, NodeId{1}, new_node, {{"b", {.report = &former_member}}}));
}

TEST(Founding, NobodyFoundsWhileAClusterIsHeard) {
  const Report backer{.backs = "a"};
  const Report member{.cluster_id = 7};
  EXPECT_FALSE(
      found_cluster(listing_three("a"), NodeId{1}, backer, {{"b", {.report = &backer}}, {"c", {.report = &member}}}));
}

TEST(Founding, ABackerMovesOnlyWhenItsCandidateHasWithdrawn) {
  const Report for_a{.backs = "a"};
  const Report for_b{.backs = "b"};
  EXPECT_EQ(choose_founder(listing_three("c"), "b", {{"a", {.report = &for_a}}, {"b", {.report = &for_b}}}), "b");
  EXPECT_EQ(choose_founder(listing_three("c"), "b", {{"a", {.report = &for_a}}}), "b");
  EXPECT_EQ(choose_founder(listing_three("c"), "b", {{"b", {.report = &for_a}}}), "a");
}

}  // namespace
}  // namespace efm::core
