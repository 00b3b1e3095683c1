// The watchdog, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "sim/wired_cluster.h"

namespace efm::sim {
namespace {

TEST(Watchdog, EndsAPrimaryThatIsCutOffWithItsAgentFrozen) {
  WiredCluster cluster({.databases = 3, .watchdog_timeout = 5s}, remove_devices);
  cluster.isolate("a");
  cluster.run(3s);
  cluster.freeze_agent("a");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().primary.owner != "a"; }, 20s));
  EXPECT_FALSE(cluster.host("a").is_up);
  EXPECT_EQ(cluster.state_of("a", "b"), "DOWN");
}

TEST(Watchdog, IsWaitedForWhenTheAgentsDeathFeedsItAtTheLastMoment) {
  WiredCluster cluster({.databases = 3, .watchdog_timeout = 15s}, remove_devices);
  cluster.isolate("a");
  cluster.freeze_agent("a");
  cluster.run(14s);
  cluster.kill_agent("a");
  cluster.run(14s);
  ASSERT_TRUE(cluster.host("a").is_up);
  EXPECT_EQ(cluster.record().primary.owner, "a");
  EXPECT_TRUE(cluster.is_writer_within({"b", "c"}, 20s));
  EXPECT_FALSE(cluster.host("a").is_up);
}

TEST(Watchdog, IsPutOffByNeitherARestartNorAnExitWithoutALease) {
  for (const bool exits : {false, true}) {
    WiredCluster cluster({.databases = 3, .watchdog_timeout = 5s}, remove_devices);
    cluster.isolate("a");
    // No run lasts long enough to stop the database.
    for (int run = 0; run < 5 && cluster.host("a").is_up; ++run) {
      cluster.kill_agent("a");
      cluster.start_agent("a");
      if (exits) {
        cluster.stop_agent("a");
      }
      cluster.run(2s);
    }
    EXPECT_FALSE(cluster.host("a").is_up);
  }
}

TEST(Watchdog, IsDisarmedWhereNothingRunsOrTheAgentHasStopped) {
  WiredCluster cluster({.databases = 4, .witnesses = 1, .watchdog_timeout = 5s}, remove_devices);
  EXPECT_TRUE(cluster.host("a").watchdog_fires_at);
  cluster.kill_agent("d");
  cluster.isolate("a");
  ASSERT_TRUE(cluster.is_writer_within({"b", "c"}, 20s));
  const NodeName successor = cluster.writer();
  cluster.run(5s);
  cluster.stop_agent(successor);
  EXPECT_TRUE(cluster.stays_writer(successor, 15s));
  EXPECT_TRUE(cluster.host("a").is_up && cluster.host("d").is_up);
}

}  // namespace
}  // namespace efm::sim
