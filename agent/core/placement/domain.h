// A failover domain, and the one choice that places services and the PostgreSQL primary alike.
#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "core/model/group_record.h"

namespace efm::core {

// Members that rank in the order given.
std::vector<DomainMember> in_order(const std::vector<NodeName>& nodes);

// Lower is better. The members of an unordered domain tie, and every other node comes after all members.
unsigned rank_in(const Domain& domain, std::string_view node);

// False for a node outside a restricted domain.
bool admits(const Domain& domain, std::string_view node);

// A node that is up, and able to run what is being placed.
struct Available {
  std::string_view node;
  std::size_t siblings = 0;  // Other incarnations of the group on it. Among members, fewer counts for more than rank.
  std::size_t load = 0;      // All that it runs. It only decides between equals.
};

// `current` is where it runs now, or empty. Between nodes that are equal in every way, the first available one wins.
Choice choose_node(const Domain& domain, std::string_view current, std::span<const Available> available);

// A clause that follows the node's name, such as "it is the highest-ranking member that is available".
std::string_view explain(Grounds grounds);

}  // namespace efm::core
