// A simulated cluster whose nodes can reset each other.
#pragma once

#include "sim/cluster.h"

namespace efm::sim {

// Node ids follow the names, so a is the tie-breaker. Each node's switch has a serial line to every other node in a
// cluster of two, and is driven by a fence agent in a larger one. Old primaries rejoin by themselves.
// If the layout starts no agents, the devices are those of tie.founding.file.
class WiredCluster : public Cluster {
 public:
  using Rewire = std::function<void(core::ResetPlan&)>;

  explicit WiredCluster(const Layout& layout, const Rewire& rewire = {});

  PowerSwitch& switch_of(const NodeName& node) { return host(node).power_switch; }
  int resets_of(const NodeSet& nodes);
  int resets() { return resets_of({nodes().begin(), nodes().end()}); }

  // As the agent on `observer` sees it.
  std::string state_of(const NodeName& node, const NodeName& observer);

  bool is_writer_within(const NodeSet& candidates, Duration limit);
  bool stays_writer(const NodeName& node, Duration duration);  // Empty is nobody.
  bool becomes_whole(Duration limit = 120s);
};

// A Rewire after which no node can be reset.
inline void remove_devices(core::ResetPlan& plan) {
  plan.clear();
}

}  // namespace efm::sim
