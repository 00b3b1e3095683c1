// Primaries that the agents did not promote: a new cluster's first, and those that the DBA makes during a pause.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// The pause is over and b takes writes, but the record still names a, whose agent is dead.
void switch_over_by_hand_without_old_agent(Cluster& cluster) {
  cluster.ask("w", core::command::Pause{true});
  cluster.run(1s);
  cluster.kill_agent("a");
  cluster.stop_database("a");
  cluster.run(10s);
  cluster.environment().postgres.promote(*cluster.server("b"));
  cluster.run(2s);
  cluster.ask("w", core::command::Pause{false});
  cluster.run(10s);
}

TEST(AdoptionStory, APromotionByHandIsNoSlipIfThePrimaryWasDownMeanwhile) {
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    Cluster cluster({.databases = 2, .witnesses = 1, .seed = seed});
    cluster.power_off("a");
    cluster.promote_by_hand("b");
    cluster.run(100ms);
    cluster.power_on("a");
    cluster.start_agent("a");
    cluster.run(20s);
    EXPECT_THAT(cluster.record().primary.promoted_by_hand, ElementsAre("b")) << "seed " << seed;
  }
}

TEST(AdoptionStory, ASwitchoverByHandIsAdoptedThoughThePauseEndsAtOnce) {
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    Cluster cluster({.databases = 2, .witnesses = 1, .seed = seed});
    cluster.ask("w", core::command::Pause{true});
    cluster.run(1s);
    Server& old = *cluster.server("a");
    cluster.stop_database("a");
    cluster.run(2s);
    cluster.environment().postgres.promote(*cluster.server("b"));
    ASSERT_TRUE(cluster.run_until([&] { return cluster.writer() == "b"; }, 1s, 1ms));
    old.is_standby = true;
    Postgres::point_at(old, "b");
    cluster.start_database("a");

    cluster.ask("w", core::command::Pause{false});
    EXPECT_FALSE(cluster.run_until([&] { return cluster.writer() != "b"; }, 10s)) << "seed " << seed;
    EXPECT_EQ(cluster.record().primary.owner, "b");
  }
}

TEST(AdoptionStory, ASwitchoverByHandIsAdoptedThoughTheVirtualIpIsSlowToGo) {
  for (std::uint64_t seed = 1; seed <= 10; ++seed) {
    Cluster cluster({.databases = 2, .witnesses = 1, .seed = seed});
    switch_over_by_hand_without_old_agent(cluster);
    cluster.host("a").vip_delay = 5s;
    cluster.start_agent("a");
    cluster.run(3s);
    cluster.refuse_clients("b");
    cluster.run(1200ms);
    cluster.refuse_clients("b", false);
    EXPECT_FALSE(cluster.run_until([&] { return cluster.writer() != "b"; }, 10s)) << "seed " << seed;
    EXPECT_EQ(cluster.record().primary.owner, "b");
  }
}

TEST(AdoptionStory, APrimaryThatMissedItsAdoptionIsNotReplaced) {
  for (std::uint64_t seed = 1; seed <= 20; ++seed) {
    Cluster cluster({.databases = 3, .witnesses = 2, .seed = seed});
    switch_over_by_hand_without_old_agent(cluster);
    Postgres::point_at(*cluster.server("c"), "b");
    cluster.run(10s);
    cluster.start_agent("a");
    ASSERT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner == "b"; }, 10s, 1ms));
    cluster.isolate("b");
    EXPECT_NO_THROW(cluster.run(20s)) << "seed " << seed;
  }
}

TEST(AdoptionStory, TheFirstPrimaryIsNotReplacedIfItMissedItsAdoption) {
  for (std::uint64_t seed = 1; seed <= 120; ++seed) {
    Cluster cluster({.databases = 3, .primary = "c", .starts_agents = false, .seed = seed});
    for (const NodeName& node : cluster.nodes()) {
      cluster.start_agent(node);
    }
    ASSERT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner == "c"; }, 30s, 1ms));
    cluster.isolate("c");
    EXPECT_NO_THROW(cluster.run(20s)) << "seed " << seed;
  }
}

TEST(AdoptionStory, APrimaryThatIsCutOffBeforeItsAdoptionIsNotReplaced) {
  Cluster cluster({.databases = 3, .witnesses = 2});
  switch_over_by_hand_without_old_agent(cluster);
  cluster.isolate("b");
  cluster.run(10s);
  cluster.start_agent("a");
  EXPECT_FALSE(cluster.run_until([&] { return cluster.writer() != "b"; }, 30s));

  const core::Reply reply = cluster.order("w", core::command::Promote{});
  EXPECT_FALSE(reply.ok);
  EXPECT_THAT(reply.text, HasSubstr("b was promoted by hand"));

  cluster.heal_network();
  EXPECT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner == "b"; }, 10s));
  EXPECT_EQ(cluster.writer(), "b");
}

TEST(AdoptionStory, TheDbaCanGiveUpAPrimaryThatDiedBeforeItsAdoption) {
  Cluster cluster({.databases = 3, .witnesses = 2});
  switch_over_by_hand_without_old_agent(cluster);
  cluster.power_off("b");
  cluster.run(10s);
  cluster.start_agent("a");
  cluster.run(20s);
  ASSERT_EQ(cluster.record().primary.owner, "a");
  EXPECT_TRUE(cluster.order("w", core::command::Promote{.accept_data_loss = true}).ok);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "c"; }, 10s));
}

TEST(AdoptionStory, APrimaryThatRefusesItsAgentIsAdoptedOnceItAnswers) {
  Cluster cluster({.databases = 3, .witnesses = 2});
  switch_over_by_hand_without_old_agent(cluster);
  cluster.refuse_clients("b");
  cluster.run(3s);
  cluster.start_agent("a");
  cluster.run(20s);
  cluster.refuse_clients("b", false);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner == "b"; }, 10s));
  EXPECT_EQ(cluster.writer(), "b");
}

TEST(AdoptionStory, APauseDoesNotEndIfThatWouldStopTheOnlyPrimary) {
  Cluster cluster({.databases = 2, .witnesses = 1});
  cluster.order("w", core::command::Pause{true});
  cluster.stop_database("a");
  cluster.stop_agent("a");
  cluster.run(10s);
  cluster.power_off("a");
  cluster.environment().postgres.promote(*cluster.server("b"));
  cluster.run(10s);

  const core::Reply reply = cluster.order("w", core::command::Pause{false});
  EXPECT_FALSE(reply.ok);
  ASSERT_THAT(reply.text, HasSubstr("efmctl promote -target b -accept-data-loss"));

  EXPECT_TRUE(cluster.order("w", core::command::Promote{.target = "b", .accept_data_loss = true}).ok);
  EXPECT_TRUE(cluster.order("w", core::command::Pause{false}).ok);
  EXPECT_FALSE(cluster.run_until([&] { return cluster.writer() != "b"; }, 20s));
  EXPECT_EQ(cluster.vip_holder(), "b");
}

TEST(AdoptionStory, TheStandbysKeepTheirPlacesWhileThePrimaryIsSlowToConfirm) {
  Cluster cluster({.databases = 4, .witnesses = 1});
  cluster.power_off("c");
  cluster.run(10s);
  cluster.power_on("c");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().primary.priority.back() == "c"; }, 20s));
  switch_over_by_hand_without_old_agent(cluster);
  Postgres::point_at(*cluster.server("c"), "b");
  Postgres::point_at(*cluster.server("d"), "b");
  cluster.run(10s);
  cluster.stall_disk("b", 3s);
  cluster.start_agent("a");
  cluster.run(20s);
  EXPECT_THAT(cluster.record().primary.priority, ElementsAre("d", "c"));
}

}  // namespace
}  // namespace efm::sim
