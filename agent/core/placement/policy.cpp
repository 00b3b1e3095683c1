#include "core/placement/policy.h"

#include <algorithm>

namespace efm::core {

bool has_own_script(const FailoverPolicy& policy) {
  return policy.script != ordered_policy && policy.script != round_robin_policy;
}

std::vector<NodeName> domain_in_force(const FailoverPolicy& policy, const std::vector<NodeName>& stored) {
  if (!stored.empty()) {
    return stored;
  }
  std::vector<NodeName> initial;
  initial.reserve(policy.domain.members.size());
  for (const DomainMember& member : policy.domain.members) {
    initial.push_back(member.node);
  }
  return initial;
}

std::vector<NodeName> round_robin(std::vector<NodeName> domain, const NodeName& owner, const NodeSet& possible_owners) {
  const auto is_possible = [&](const NodeName& node) { return possible_owners.contains(node); };
  auto next = std::find_if(std::ranges::find(domain, owner), domain.end(), is_possible);
  if (next == domain.end()) {
    next = std::ranges::find_if(domain, is_possible);
  }
  std::rotate(domain.begin(), next, domain.end());
  return domain;
}

}  // namespace efm::core
