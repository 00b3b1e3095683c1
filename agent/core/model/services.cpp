#include "core/model/services.h"

#include <fmt/core.h>

#include <algorithm>

namespace efm::core {

std::string label(const Resource& resource) {
  return resource.type + ":" + resource.name;
}

std::string identity(const Resource& resource) {
  return resource.standard == Standard::ocf ? label(resource) : resource.agent;
}

Check check_of(const Resource& resource, std::size_t number) {
  return number == 0 ? Check{resource.check_level, resource.monitor_interval, resource.monitor_timeout}
                     : resource.deep_checks.at(number - 1);
}

bool follows_database(const Group& group) {
  return group.follows_primary || group.follows_standby;
}

Duration stop_time(const Group& group) {
  Duration total{};
  for (const Resource& resource : group.resources) {
    total += resource.stop_timeout;
  }
  return total;
}

bool wants_notices(const Group& group) {
  return std::ranges::any_of(group.resources, &Resource::wants_notices);
}

bool runs_alike(const Group& before, const Group& after) {
  const auto same_thing = [](const Resource& left, const Resource& right) {
    return label(left) == label(right) && left.agent == right.agent && left.parameters == right.parameters;
  };
  // An agent knows one of several incarnations by another name than a single one.
  return (before.incarnations > 1) == (after.incarnations > 1) &&
         std::ranges::equal(before.resources, after.resources, same_thing);
}

std::string label(const Group& group, unsigned incarnation) {
  return group.incarnations > 1 ? fmt::format("{}#{}", group.name, incarnation) : group.name;
}

const FailoverPolicy& policy_of(const Services& services, const Group& group) {
  static const FailoverPolicy anywhere;
  const auto found = services.policies.find(group.policy);
  return found == services.policies.end() ? anywhere : found->second;
}

const Domain& primary_domain(const Services& services) {
  static const Domain anywhere;
  const auto found = services.policies.find(services.primary.policy);
  return found == services.policies.end() ? anywhere : found->second.domain;
}

std::vector<NodeName> named_nodes(const Services& services) {
  std::vector<NodeName> nodes;
  NodeSet seen;
  const auto add = [&](const NodeName& node) {
    if (seen.insert(node).second) {
      nodes.push_back(node);
    }
  };
  for (const ClusterNode& node : services.nodes) {
    add(node.name);
  }
  for (const auto& [name, policy] : services.policies) {
    for (const DomainMember& member : policy.domain.members) {
      add(member.node);
    }
  }
  return nodes;
}

Services rename_node(Services services, const NodeName& from, const NodeName& to) {
  for (ClusterNode& node : services.nodes) {
    if (node.name == from) {
      node.name = to;
    }
  }
  for (auto& [name, policy] : services.policies) {
    for (DomainMember& member : policy.domain.members) {
      if (member.node == from) {
        member.node = to;
      }
    }
  }
  services.reset_plan = rename_node(std::move(services.reset_plan), from, to);
  return services;
}

}  // namespace efm::core
