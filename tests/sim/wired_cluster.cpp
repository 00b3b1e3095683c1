#include "sim/wired_cluster.h"

#include "core/cluster/node.h"

namespace efm::sim {
namespace {

Layout with_rejoining(Layout layout) {
  layout.configure = [configure = layout.configure](core::Settings& settings) {
    settings.auto_rewind = true;
    settings.auto_basebackup = true;
    if (configure) {
      configure(settings);
    }
  };
  return layout;
}

}  // namespace

WiredCluster::WiredCluster(const Layout& layout, const Rewire& rewire) : Cluster(with_rejoining(layout)) {
  core::Services services;
  for (const NodeName& node : nodes()) {
    core::Outlet outlet{.device = "switch", .parameters = {{"port", node}, {"passwd", "hunter2"}}};
    if (nodes().size() == 2) {
      outlet.owner = node == nodes().front() ? nodes().back() : nodes().front();
    }
    services.reset_plan.push_back({node, {{"power", {outlet}}}});
  }
  if (rewire) {
    rewire(services.reset_plan);
  }
  if (!layout.starts_agents) {
    for (const NodeName& node : nodes()) {
      host(node).founding_plan = services.reset_plan;
      host(node).settings.reset.has_founding_devices = true;
    }
    return;
  }
  if (!order(nodes().front(), core::command::Apply{core::Shared{std::move(services)}}).ok || !becomes_whole()) {
    throw Violation("the reset devices were not taken: " + defect());
  }
  run(3s);
}

int WiredCluster::resets_of(const NodeSet& nodes) {
  int count = 0;
  for (const NodeName& node : nodes) {
    count += switch_of(node).uses;
  }
  return count;
}

std::string WiredCluster::state_of(const NodeName& node, const NodeName& observer) {
  const core::Snapshot snapshot = host(observer).agent->snapshot();
  return core::node_state(snapshot.record.value(), node, snapshot.nodes.at(node).heard);
}

bool WiredCluster::is_writer_within(const NodeSet& candidates, Duration limit) {
  return run_until([&] { return candidates.contains(writer()); }, limit);
}

bool WiredCluster::stays_writer(const NodeName& node, Duration duration) {
  return !run_until([&] { return writer() != node; }, duration, 50ms);
}

bool WiredCluster::becomes_whole(Duration limit) {
  return run_until([&] { return defect().empty() && record().resets.cases.empty(); }, limit, 250ms);
}

}  // namespace efm::sim
