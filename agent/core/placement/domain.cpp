#include "core/placement/domain.h"

#include <algorithm>
#include <limits>
#include <optional>
#include <tuple>

namespace efm::core {
namespace {

constexpr unsigned outsider_rank = std::numeric_limits<unsigned>::max();

struct Contender {
  const Available* available = nullptr;
  unsigned rank = outsider_rank;

  bool is_member() const { return rank != outsider_rank; }
  auto merit() const { return std::tuple{!is_member(), available->siblings, rank, available->load}; }
};

Choice stay_or_move(const Domain& domain, const Contender& current, const Contender& best) {
  const NodeName here{current.available->node};
  if (best.rank >= current.rank) {
    return {here, Grounds::stays};
  }
  if (domain.failback == Failback::never || (domain.failback == Failback::into_domain && current.is_member())) {
    return {here, Grounds::no_failback};
  }
  return {NodeName{best.available->node}, current.is_member() ? Grounds::failback : Grounds::enters_domain};
}

Grounds grounds_for_new(const Domain& domain, const Contender& best, unsigned best_rank) {
  if (best.rank > best_rank) {
    return Grounds::fewest_siblings;
  }
  if (best.is_member()) {
    return domain.ordered ? Grounds::highest_rank : Grounds::member;
  }
  return domain.members.empty() ? Grounds::any_node : Grounds::outside_domain;
}

}  // namespace

std::vector<DomainMember> in_order(const std::vector<NodeName>& nodes) {
  std::vector<DomainMember> members;
  members.reserve(nodes.size());
  for (const NodeName& node : nodes) {
    members.push_back({node, static_cast<unsigned>(members.size()) + 1});
  }
  return members;
}

unsigned rank_in(const Domain& domain, std::string_view node) {
  const auto member = std::ranges::find(domain.members, node, &DomainMember::node);
  if (member == domain.members.end()) {
    return outsider_rank;
  }
  return domain.ordered ? member->rank : 0;
}

bool admits(const Domain& domain, std::string_view node) {
  return !domain.restricted || rank_in(domain, node) != outsider_rank;
}

Choice choose_node(const Domain& domain, std::string_view current, std::span<const Available> available) {
  std::optional<Contender> best;
  std::optional<Contender> incumbent;
  unsigned best_rank = outsider_rank;
  for (const Available& candidate : available) {
    const Contender contender{&candidate, rank_in(domain, candidate.node)};
    if (domain.restricted && !contender.is_member()) {
      continue;
    }
    if (candidate.node == current) {
      incumbent = contender;
    }
    if (!best || contender.merit() < best->merit()) {
      best = contender;
    }
    best_rank = std::min(best_rank, contender.rank);
  }
  if (!best) {
    return {{}, available.empty() ? Grounds::no_node : Grounds::no_member};
  }
  if (incumbent) {
    return stay_or_move(domain, *incumbent, *best);
  }
  return {NodeName{best->available->node}, grounds_for_new(domain, *best, best_rank)};
}

std::string_view explain(Grounds grounds) {
  switch (grounds) {
    case Grounds::stays:
      return "it runs there, and no available node is better";
    case Grounds::no_failback:
      return "it runs there, and does not fail back";
    case Grounds::failback:
      return "it fails back to a member of higher rank";
    case Grounds::enters_domain:
      return "a member of its domain has become available";
    case Grounds::highest_rank:
      return "that is the highest-ranking available member of its domain";
    case Grounds::member:
      return "that is an available member of its domain";
    case Grounds::fewest_siblings:
      return "that node has the fewest of its incarnations";
    case Grounds::outside_domain:
      return "no member of its unrestricted domain is available";
    case Grounds::any_node:
      return "of the nodes that it can use, that one has the least to do";
    case Grounds::no_member:
      return "no member of its restricted domain is available";
    case Grounds::no_node:
      return "no node is available";
    case Grounds::wished:
      return "it was moved, found or restarted there";
    case Grounds::with_primary:
      return "it follows the PostgreSQL primary";
    case Grounds::held:
      return "it is left as it is for now";
    case Grounds::no_primary:
      return "it follows the PostgreSQL primary, which is on no node that it can use";
    case Grounds::awaits_primary:
      return "it follows the PostgreSQL primary, which takes no writes or is about to hand its role over";
    case Grounds::no_standby:
      return "it follows a PostgreSQL standby, and none streams on a node that it can use";
    case Grounds::disabled:
      return "it is disabled";
    case Grounds::not_stopped:
      return "it is not known to have stopped";
    case Grounds::dependency_down:
      return "a group that it depends on does not run";
    case Grounds::dependency_dangling:
      return "it depends on an incarnation that does not exist";
    case Grounds::no_room:
      return "each node that it can use has incarnations_max_node of its incarnations";
    case Grounds::exclusivity:
      return "it would share a node with another group, and one of the two is exclusive";
    case Grounds::failed_everywhere:
      return "it has failed on each node that it can use";
  }
  return "unknown";
}

}  // namespace efm::core
