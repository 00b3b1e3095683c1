#include "core/cluster/founding.h"

#include <gtest/gtest.h>

namespace efm::core {
namespace {

Settings listing_three(const NodeName& self) {
  Settings settings{.self = self, .seeds = {{"a", 1}, {"b", 1}, {"c", 1}}, .auto_allow_hosts = true};
  settings.seeds.erase(self);
  return settings;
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
  Settings strict = listing_three("a");
  strict.auto_allow_hosts = false;
  Settings with_database = listing_three("a");
  with_database.probes = true;
  for (const Settings& settings : {strict, with_database}) {
    EXPECT_FALSE(found_cluster(settings, NodeId{1}, backer, {{"b", {.report = &backer}}}));
    EXPECT_TRUE(found_cluster(settings, NodeId{1}, backer, {{"b", {.report = &backer}}, {"c", {.report = &backer}}}));
  }
}

TEST(Founding, FoundingDevicesLetOnlyAMajorityOfNewNodesGoAhead) {
  Settings settings = listing_three("a");
  settings.auto_allow_hosts = false;
  settings.reset.has_founding_devices = true;
  const Report new_node{.backs = "a"};
  const Report former_member{.backs = "a", .promising = true};
  EXPECT_TRUE(found_cluster(settings, NodeId{1}, new_node, {{"b", {.report = &new_node}}}));
  EXPECT_FALSE(found_cluster(settings, NodeId{1}, new_node, {{"b", {.report = &former_member}}}));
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
