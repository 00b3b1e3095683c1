// Electing a coordinator, told step by step. EFM_SIM_TRACE=1 prints what happens.
#include <gmock/gmock.h>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

TEST(ElectionStory, AFailoverSucceedsOnSlowDisksThoughTheCoordinatorDiesToo) {
  for (const Duration write_time : {600ms, 1200ms, 4000ms}) {
    Cluster cluster({.databases = 3, .witnesses = 2});
    cluster.run(10s);
    for (const NodeName& node : cluster.nodes()) {
      cluster.host(node).storage.time_per_write = write_time;
    }
    cluster.power_off(cluster.host("a").agent->snapshot().coordinator);
    cluster.power_off("a");
    EXPECT_TRUE(cluster.run_until([&] { return !cluster.writer().empty(); }, 60 * write_time)) << to_string(write_time);
  }
}

}  // namespace
}  // namespace efm::sim
