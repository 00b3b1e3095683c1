// Times the planner on 32 nodes: a first placement, and the plan after the loss of a node.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>

#include "core/placement/planner.h"

namespace efm::core {
namespace {

constexpr std::size_t node_count = 32;
constexpr std::size_t run_count = 21;

NodeName node_name(std::size_t number) {
  return fmt::format("192.0.2.{}", 100 + number % node_count);
}

// Every domain ranks all the nodes, and one in four is round-robin. Of ten groups, one has five incarnations and one
// depends on another.
Services make_services(std::size_t group_count) {
  Services services;
  for (std::size_t first = 0; first < node_count; ++first) {
    std::vector<NodeName> nodes;
    for (std::size_t offset = 0; offset < node_count; ++offset) {
      nodes.push_back(node_name(first + offset));
    }
    services.policies[node_name(first)] = {.domain = {in_order(nodes), true, first % 2 == 0},
                                           .script = std::string{first % 4 == 0 ? round_robin_policy : ordered_policy}};
  }
  for (std::size_t number = 0; number < group_count; ++number) {
    Group group{.name = fmt::format("group-{}", number), .policy = node_name(number)};
    if (number % 10 == 3) {
      group.incarnations = 5;
    } else if (number % 10 == 7) {
      group.dependencies.push_back({.on_group = fmt::format("group-{}", number - 1)});
    }
    services.groups.emplace_back(std::move(group));
  }
  return services;
}

double median_milliseconds(const Services& services, const Situation& situation, Plan& plan) {
  std::vector<double> times;
  for (std::size_t run = 0; run < run_count; ++run) {
    const auto start = std::chrono::steady_clock::now();
    plan = plan_placement(services, situation);
    times.push_back(std::chrono::duration<double, std::milli>{std::chrono::steady_clock::now() - start}.count());
  }
  std::ranges::sort(times);
  return times[run_count / 2];
}

void measure(std::size_t group_count) {
  const Services services = make_services(group_count);
  Situation situation{.groups = std::vector<GroupSituation>(group_count)};
  for (std::size_t number = 0; number < node_count; ++number) {
    situation.available.push_back(node_name(number));
  }
  Plan plan;
  const double first = median_milliseconds(services, situation, plan);

  const NodeName lost = situation.available.back();
  situation.available.pop_back();
  std::size_t placed = 0;
  for (std::size_t index = 0; index < group_count; ++index) {
    for (unsigned number = 1; number <= plan[index].incarnations.size(); ++number) {
      const NodeName& node = plan[index].incarnations[number - 1].node;
      placed += node.empty() ? 0 : 1;
      if (node != lost) {
        situation.groups[index].occupants.push_back({number, node});
      }
    }
  }
  const double after_loss = median_milliseconds(services, situation, plan);
  fmt::print("{:>6} groups, {:>6} incarnations placed: first plan {:6.1f} ms, after a node's loss {:6.1f} ms\n",
             group_count, placed, first, after_loss);
}

}  // namespace
}  // namespace efm::core

int main() {
  efm::core::measure(1000);
  efm::core::measure(10000);
}
