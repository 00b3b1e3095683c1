// A failover among many agents. EFM_SIM_AGENTS says how many, and the test prints what each of them costs.
#include <gtest/gtest.h>

#include <ctime>

#include "codec/codec.h"
#include "sim/cluster.h"
#include "sim/settings.h"

namespace efm::sim {
namespace {

constexpr Duration steady_time = 3s;

TEST(Scale, AFailoverTakesNoLongerAmongManyAgents) {
  const auto agents = static_cast<int>(number_from_environment("EFM_SIM_AGENTS", 12));
  Cluster cluster({.databases = 3, .witnesses = agents - 3});

  // All heartbeats with one report are of a size, and so are all without.
  std::map<std::uint64_t, std::size_t> sizes;
  double bytes = 0;
  cluster.environment().wire.tamper = [&](core::Heartbeat& heartbeat) {
    std::size_t& size = sizes[heartbeat.report ? heartbeat.report_serial : 0];
    size = size != 0 ? size : codec::encode(heartbeat).size();
    bytes += static_cast<double>(size);
  };
  const std::clock_t began = std::clock();
  cluster.run(steady_time);
  const double processor_seconds = static_cast<double>(std::clock() - began) / CLOCKS_PER_SEC;
  cluster.environment().wire.tamper = {};

  const Time fault = cluster.world().now();
  cluster.power_off("a");
  ASSERT_TRUE(cluster.run_until([&] { return !cluster.writer().empty(); }, 7s));

  const double agent_seconds = agents * in_seconds(steady_time);
  fmt::print("{} agents: each sends {:.1f} KB/s and takes {:.2f}% of a core; takeover in {}\n", agents,
             bytes / 1024 / agent_seconds, 100 * processor_seconds / agent_seconds,
             to_string(cluster.world().now() - fault));
}

}  // namespace
}  // namespace efm::sim
