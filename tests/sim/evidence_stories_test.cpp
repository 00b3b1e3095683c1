// What the DBA is told, and can do, when the record and the data disagree.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

using testing::HasSubstr;

bool comes_to_write(Cluster& cluster, const NodeName& node) {
  return cluster.run_until([&] { return cluster.writer() == node; }, 20s);
}

bool stays_without_writer(Cluster& cluster) {
  return !cluster.run_until([&] { return !cluster.writer().empty(); }, 40s);
}

// Only c has confirmed the latest commits, and it does not come back from a power cut.
void lose_power_and_the_synchronous_standby(Cluster& cluster) {
  Postgres::point_at(*cluster.server("b"), "elsewhere");
  cluster.run(3s);
  for (const NodeName& node : cluster.nodes()) {
    cluster.power_off(node);
  }
  cluster.power_on("a");
  cluster.power_on("b");
}

TEST(EvidenceStory, AnAbsentSynchronousStandbyHoldsBackAPrimaryThatNobodyCanVouchFor) {
  Cluster cluster({.synchronous_standby_names = "ANY 1 (*)"});
  lose_power_and_the_synchronous_standby(cluster);
  EXPECT_TRUE(stays_without_writer(cluster));
  EXPECT_EQ(cluster.count_events("primary_held_back"), 1);

  EXPECT_TRUE(cluster.order("b", core::command::Promote{.target = "a", .accept_data_loss = true}).ok);
  EXPECT_TRUE(comes_to_write(cluster, "a"));
}

TEST(EvidenceStory, AnAbsentAsynchronousStandbyDoesNot) {
  Cluster cluster({});
  lose_power_and_the_synchronous_standby(cluster);
  EXPECT_TRUE(comes_to_write(cluster, "a"));
}

TEST(EvidenceStory, AnAgentThatStayedUpVouchesForThePrimarysDisk) {
  Cluster cluster({.witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"});
  cluster.power_off("c");
  cluster.run(10s);
  cluster.power_off("a");
  cluster.run(10s);
  cluster.power_on("a");
  EXPECT_TRUE(comes_to_write(cluster, "a"));
}

TEST(EvidenceStory, ALossIsReportedWithItsSizeWhenThePrimaryCannotStartAgain) {
  Cluster cluster({.databases = 2, .witnesses = 1});
  Postgres::point_at(*cluster.server("b"), "elsewhere");
  cluster.run(2s);
  cluster.environment().postgres.rescue_failure_percent = 100;
  cluster.server("a")->cannot_start = true;
  cluster.kill_database("a");
  const std::uint64_t lost = cluster.server("a")->wal.end() - cluster.server("b")->wal.end();

  ASSERT_TRUE(comes_to_write(cluster, "b"));
  const auto& events = cluster.environment().events;
  const auto report = std::ranges::find(events, "wal_lost", &core::Event::kind);
  ASSERT_NE(report, events.end());
  EXPECT_THAT(report->happened, HasSubstr(fmt::format(" {} bytes", lost)));
}

TEST(EvidenceStory, WhatOnlyAStoppedStandbyHoldsIsFetchedFromItsFiles) {
  Cluster cluster({.witnesses = 1});
  Postgres::point_at(*cluster.server("b"), "elsewhere");
  cluster.run(2s);
  cluster.kill_database("c");
  cluster.power_off("a");
  const Wal held = cluster.server("c")->wal;
  ASSERT_FALSE(cluster.server("b")->wal.contains(held));

  ASSERT_TRUE(comes_to_write(cluster, "b"));
  EXPECT_TRUE(cluster.server("b")->wal.contains(held));
}

TEST(EvidenceStory, AServerPromotedByHandIsRememberedThroughARebootAndTakesOverWithOneCommand) {
  Cluster cluster({.witnesses = 2, .synchronous_standby_names = "ANY 1 (*)"});
  cluster.stop_database("a");
  cluster.run(1s);
  cluster.promote_by_hand("b");
  cluster.run(3s);
  cluster.power_off("b");
  EXPECT_TRUE(stays_without_writer(cluster));
  EXPECT_THAT(cluster.order("w", core::command::Promote{}).text, HasSubstr("efmctl promote -target b"));

  cluster.power_on("b");
  cluster.run(5s);
  EXPECT_TRUE(cluster.order("w", core::command::Promote{.target = "b"}).ok);
  EXPECT_TRUE(comes_to_write(cluster, "b"));
}

TEST(EvidenceStory, ASlipBesideAWorkingPrimaryNeedsNoCommand) {
  Cluster cluster({.configure = [](core::Settings& settings) { settings.auto_rewind = true; }});
  cluster.promote_by_hand("b");
  cluster.run(2s);
  EXPECT_TRUE(cluster.run_until([&] { return cluster.defect().empty(); }, 20s));
  EXPECT_EQ(cluster.writer(), "a");
  EXPECT_EQ(cluster.count_events("second_primary_stopped"), 1);
}

TEST(EvidenceStory, APauseDoesNotEndWhileThePrimaryIsBeingRestored) {
  Cluster cluster({});
  cluster.order("b", core::command::Pause{true});
  cluster.kill_database("a");
  cluster.server("a")->is_standby = true;
  cluster.start_database("a");
  cluster.run(5s);
  EXPECT_THAT(cluster.order("b", core::command::Pause{false}).text, HasSubstr("is in recovery"));

  cluster.environment().postgres.promote(*cluster.server("a"));
  ASSERT_TRUE(comes_to_write(cluster, "a"));
  EXPECT_TRUE(cluster.order("b", core::command::Pause{false}).ok);
}

TEST(SuspensionStory, AServerThatStaysWithoutItsLeaseIsKilledInTheEnd) {
  Cluster cluster({});
  for (const NodeName& node : cluster.nodes()) {
    cluster.isolate(node);
  }
  cluster.run(20s);
  EXPECT_TRUE(cluster.server("a")->suspended && cluster.server("a")->marked);
  EXPECT_EQ(cluster.vip_holder(), "");
  cluster.run(20s);
  EXPECT_EQ(cluster.server("a")->postmaster, Postmaster::absent);
}

TEST(SuspensionStory, AnAgentThatRestartsWakesTheServerThatTheLastOneSuspended) {
  Cluster cluster({});
  const std::uint64_t run = cluster.server("a")->run;
  for (const NodeName& node : cluster.nodes()) {
    cluster.isolate(node);
  }
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("a")->marked; }, 10s));
  cluster.kill_agent("a");
  cluster.start_agent("a");
  cluster.heal_network();
  EXPECT_TRUE(cluster.run_until([&] { return cluster.defect().empty(); }, 10s));
  EXPECT_EQ(cluster.writer(), "a");
  EXPECT_EQ(cluster.server("a")->run, run);
  EXPECT_FALSE(cluster.server("a")->marked);
}

}  // namespace
}  // namespace efm::sim
