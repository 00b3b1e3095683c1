// A failover domain, and the one choice that places services and the PostgreSQL primary alike.
#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "core/base/types.h"

namespace efm::core {

struct DomainMember {
  NodeName node;
  unsigned rank = 0;  // Lower is better, and equals tie. It counts only in an ordered domain.

  bool operator==(const DomainMember&) const = default;
};

// Whether something that runs is moved when a better node becomes available.
enum class Failback {
  always,
  into_domain,  // Only from outside the domain to a member.
  never,
};

// The default has no members, and lets a group run anywhere.
struct Domain {
  std::vector<DomainMember> members;
  bool ordered = false;
  bool restricted = false;
  Failback failback = Failback::always;

  bool operator==(const Domain&) const = default;
};

// Members that rank in the order given.
std::vector<DomainMember> in_order(const std::vector<NodeName>& nodes);

// A node that is up, and able to run what is being placed.
struct Available {
  std::string_view node;
  std::size_t siblings =
      0;                 // Other incarnations of the same group on it. Among members, fewer counts for more than rank.
  std::size_t load = 0;  // All that it runs. It only decides between equals.
};

enum class Grounds {
  stays,            // No available node is better.
  no_failback,      // A better one is available, but the domain does not fail back.
  failback,         // It moves to a member of higher rank.
  enters_domain,    // It moves from outside the domain to a member.
  highest_rank,     // Of the available members.
  member,           // Of an unordered domain.
  fewest_siblings,  // A better node is available, but runs more incarnations of the group.
  outside_domain,   // No member is available, and the domain is not restricted.
  any_node,         // There is no domain.
  no_member,        // Nowhere: no member of a restricted domain is available.
  no_node,          // Nowhere: no node is available.

  // These come from the planner, which knows more than the domain.
  wished,               // It was moved there by hand, found there or restarted there.
  with_primary,         // It follows the PostgreSQL primary.
  held,                 // Its group is to be left as it is for now.
  no_primary,           // Nowhere: it follows a primary that is on no available node.
  disabled,             // Nowhere.
  not_stopped,          // Nowhere: it may still be running somewhere.
  dependency_down,      // Nowhere.
  dependency_dangling,  // Nowhere: it depends on an incarnation that does not exist.
  no_room,              // Nowhere: the nodes that it may use have their fill of its incarnations.
  exclusivity,          // Nowhere: it, or a group on each node that it may use, must run alone.
  failed_everywhere,    // Nowhere.
};

struct Choice {
  NodeName node;  // Empty for nowhere.
  Grounds grounds = Grounds::no_node;

  bool operator==(const Choice&) const = default;
};

// `current` is where it runs now, or empty. Between nodes that are equal in every way, the first available one wins.
Choice choose_node(const Domain& domain, std::string_view current, std::span<const Available> available);

// A clause that follows the node's name, such as "it is the highest-ranking member that is available".
std::string_view explain(Grounds grounds);

}  // namespace efm::core
