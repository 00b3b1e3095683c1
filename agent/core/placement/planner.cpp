#include "core/placement/planner.h"

#include <algorithm>
#include <optional>
#include <string_view>
#include <tuple>
#include <unordered_map>

namespace efm::core {
namespace {

// A node while the plan is being made.
struct Seat {
  std::string_view node;
  bool available = false;
  bool streams = false;
  std::size_t load = 0;
  std::size_t exclusive_load = 0;
  std::size_t siblings = 0;  // Of the group whose turn it is.
};

// The tests that a node must pass to be offered an incarnation. Each includes those before it.
enum class Sieve { available, not_banned, has_room, not_exclusive, not_shunned };

class Planner {
 public:
  Planner(const Services& services, const Situation& situation) : services_(services), situation_(situation) {
    for (const NodeName& node : situation.available) {
      seat_of(node).available = !situation.vacating.contains(node);
      seat_of(node).streams = situation.streaming.contains(node);
    }
    for (std::size_t index = 0; index < services.groups.size(); ++index) {
      for (const Occupant& occupant : situation.groups.at(index).occupants) {
        occupy(seat_of(occupant.node), *services.groups[index]);
      }
    }
  }

  Plan make_plan() && {
    plan_.reserve(services_.groups.size());
    for (std::size_t index = 0; index < services_.groups.size(); ++index) {
      plan_.push_back(plan_group(*services_.groups[index], situation_.groups[index]));
      planned_.emplace(services_.groups[index]->name, index);
    }
    return std::move(plan_);
  }

 private:
  struct Turn {
    const Group& group;
    const GroupSituation& situation;
    const Domain& domain;
  };

  Seat& seat_of(std::string_view node) {
    const auto [found, is_new] = seat_index_.emplace(node, seats_.size());
    if (is_new) {
      seats_.push_back({.node = node});
    }
    return seats_[found->second];
  }

  static void occupy(Seat& seat, const Group& group) {
    ++seat.load;
    seat.exclusive_load += group.exclusive ? 1 : 0;
  }

  GroupPlan plan_group(const Group& group, const GroupSituation& situation) {
    for (Seat& seat : seats_) {
      seat.siblings = 0;
    }
    for (const Occupant& occupant : situation.occupants) {
      ++seat_of(occupant.node).siblings;
    }
    const FailoverPolicy& policy = policy_of(services_, group);
    GroupPlan plan{.runtime_domain = next_runtime_domain(policy, group, situation)};
    std::optional<Domain> reranked;
    if (!plan.runtime_domain.empty()) {
      reranked = Domain{in_order(plan.runtime_domain), policy.domain.ordered, policy.domain.restricted,
                        policy.domain.failback};
    }
    const Turn turn{group, situation, reranked ? *reranked : policy.domain};
    for (unsigned incarnation = 1; incarnation <= group.incarnations; ++incarnation) {
      plan.incarnations.push_back(place(turn, incarnation));
    }
    even_out(turn, plan);
    return plan;
  }

  // Moves one incarnation into the domain, or else from the fullest node to one that has at least two fewer. It waits
  // until nothing else is to happen to the group, and does not undo what the DBA or a recovery has chosen.
  void even_out(const Turn& turn, GroupPlan& plan) {
    const auto& occupants = turn.situation.occupants;
    const auto is_settled = [&](const Occupant& occupant) {
      return !occupant.outgoing && occupant.incarnation <= plan.incarnations.size() &&
             plan.incarnations[occupant.incarnation - 1] == Choice{occupant.node, Grounds::no_failback} &&
             seat_of(occupant.node).available;
    };
    const auto placed = std::ranges::count_if(plan.incarnations, [](const Choice& each) { return !each.node.empty(); });
    if (turn.group.incarnations == 1 || turn.domain.failback == Failback::never || occupants.empty() ||
        placed != std::ssize(occupants) || !std::ranges::all_of(occupants, is_settled)) {
      return;
    }
    const auto is_outside = [&](const NodeName& node) {
      return std::ranges::count(turn.domain.members, node, &DomainMember::node) == 0;
    };
    const Occupant& mover = *std::ranges::max_element(occupants, {}, [&](const Occupant& occupant) {
      return std::tuple{is_outside(occupant.node), seat_of(occupant.node).siblings, occupant.incarnation};
    });
    const NodeName target = offer(turn, Sieve::not_shunned, {}, nullptr).node;
    if (target.empty()) {
      return;
    }
    const bool enters = is_outside(mover.node) && !is_outside(target);
    const bool evens = is_outside(mover.node) == is_outside(target) && turn.domain.failback == Failback::always &&
                       seat_of(target).siblings + 1 < seat_of(mover.node).siblings;
    if (enters || evens) {
      plan.incarnations[mover.incarnation - 1] = {target, enters ? Grounds::enters_domain : Grounds::fewest_siblings};
      occupy(seat_of(target), turn.group);
    }
  }

  std::vector<NodeName> next_runtime_domain(const FailoverPolicy& policy, const Group& group,
                                            const GroupSituation& situation) const {
    const Leanings& leanings = situation.leanings;
    if (policy.script != round_robin_policy) {
      return leanings.runtime_domain;
    }
    NodeSet possible;
    for (const Seat& seat : seats_) {
      if (seat.siblings > 0 || passes(seat, group, leanings, Sieve::not_shunned)) {
        possible.emplace(seat.node);
      }
    }
    return round_robin(domain_in_force(policy, leanings.runtime_domain), leanings.last_owner, possible);
  }

  Choice place(const Turn& turn, unsigned incarnation) {
    NodeName current;
    bool lingers = false;
    for (const Occupant& occupant : turn.situation.occupants) {
      if (occupant.incarnation == incarnation && occupant.outgoing) {
        lingers = true;
      } else if (occupant.incarnation == incarnation) {
        current = occupant.node;
      }
    }
    if (turn.situation.disabled) {
      return {{}, Grounds::disabled};
    }
    if (lingers && current.empty()) {
      return {{}, Grounds::not_stopped};
    }
    if (turn.situation.held) {
      return {current, Grounds::held};
    }
    if (const auto obstacle = unmet_dependency(turn.group, incarnation, !current.empty())) {
      return {{}, *obstacle};
    }
    Choice choice = choose(turn, incarnation, current);
    if (choice.node != current && !choice.node.empty()) {
      Seat& seat = seat_of(choice.node);
      occupy(seat, turn.group);
      ++seat.siblings;
    }
    return choice;
  }

  std::optional<Grounds> unmet_dependency(const Group& group, unsigned incarnation, bool is_running) const {
    for (const Dependency& dependency : group.dependencies) {
      if (dependency.incarnation != incarnation || (is_running && !dependency.hard)) {
        continue;
      }
      const auto found = planned_.find(dependency.on_group);
      if (found == planned_.end() || dependency.on_incarnation > plan_[found->second].incarnations.size()) {
        return Grounds::dependency_dangling;
      }
      if (plan_[found->second].incarnations.at(dependency.on_incarnation - 1).node.empty()) {
        return Grounds::dependency_down;
      }
    }
    return std::nullopt;
  }

  Choice choose(const Turn& turn, unsigned incarnation, const NodeName& current) {
    const Seat* kept = nullptr;
    if (!current.empty()) {
      Seat& seat = seat_of(current);
      if (seat.siblings > turn.group.incarnations_per_node) {
        // The limit was lowered. This one goes, which leaves room for the next to stay.
        --seat.siblings;
      } else if (may_stay(turn.group, current)) {
        kept = &seat;
      }
    }
    if (turn.group.follows_primary) {
      return choose_primary(turn, kept);
    }
    const auto& wishes = turn.situation.leanings.wishes;
    if (const auto wish = wishes.find(incarnation); wish != wishes.end() && accepts(turn, wish->second, kept)) {
      return {wish->second, Grounds::wished};
    }
    const auto& foretold = turn.situation.leanings.foretold;
    if (const auto told = foretold.find(incarnation);
        told != foretold.end() && current.empty() && accepts(turn, told->second.node, nullptr) &&
        passes(seat_of(told->second.node), turn.group, turn.situation.leanings, Sieve::not_shunned)) {
      return told->second;
    }
    if (turn.group.incarnations > 1 && kept != nullptr && accepts(turn, current, kept)) {
      // Healthy incarnations are never shuffled for the sake of rank. even_out() sees to the balance.
      return {current, Grounds::no_failback};
    }
    return choose_by_domain(turn, current, kept);
  }

  bool may_stay(const Group& group, const NodeName& node) const {
    return !situation_.vacating.contains(node) && (!group.follows_standby || situation_.standbys.contains(node));
  }

  Choice choose_primary(const Turn& turn, const Seat* kept) const {
    if (situation_.primary_is_out) {
      return {{}, Grounds::awaits_primary};
    }
    return accepts(turn, situation_.primary, kept) ? Choice{situation_.primary, Grounds::with_primary}
                                                   : Choice{{}, Grounds::no_primary};
  }

  bool accepts(const Turn& turn, std::string_view node, const Seat* kept) const {
    const auto found = seat_index_.find(node);
    if (found == seat_index_.end()) {
      return false;
    }
    const Seat& seat = seats_[found->second];
    const Available only{node};
    return (&seat == kept || passes(seat, turn.group, turn.situation.leanings, Sieve::has_room)) &&
           !choose_node(turn.domain, {}, {&only, 1}).node.empty();
  }

  Choice offer(const Turn& turn, Sieve sieve, const NodeName& current, const Seat* kept) {
    offers_.clear();
    for (const Seat& seat : seats_) {
      if (&seat == kept) {
        offers_.push_back({seat.node, seat.siblings - 1, seat.load - 1});
      } else if (passes(seat, turn.group, turn.situation.leanings, sieve)) {
        offers_.push_back({seat.node, seat.siblings, seat.load});
      }
    }
    return choose_node(turn.domain, kept == nullptr ? std::string_view{} : current, offers_);
  }

  Choice choose_by_domain(const Turn& turn, const NodeName& current, const Seat* kept) {
    const auto best = [&](Sieve sieve) { return offer(turn, sieve, current, kept); };
    for (const Sieve sieve : {Sieve::not_shunned, Sieve::not_exclusive}) {
      if (Choice choice = best(sieve); !choice.node.empty()) {
        return choice;
      }
    }
    // There is no place. The first test whose removal finds one is the reason.
    if (!best(Sieve::has_room).node.empty()) {
      return {{}, Grounds::exclusivity};
    }
    if (!best(Sieve::not_banned).node.empty()) {
      return {{}, Grounds::no_room};
    }
    const Choice last = best(Sieve::available);
    if (!last.node.empty()) {
      return {{}, Grounds::failed_everywhere};
    }
    return {{}, turn.group.follows_standby ? Grounds::no_standby : last.grounds};
  }

  static bool passes(const Seat& seat, const Group& group, const Leanings& leanings, Sieve sieve) {
    const bool conflicts = group.exclusive ? seat.load > seat.siblings : seat.exclusive_load > 0;
    const bool banned = std::ranges::find(leanings.banned, seat.node) != leanings.banned.end();
    return seat.available && (seat.streams || !group.follows_standby) && (sieve < Sieve::not_banned || !banned) &&
           (sieve < Sieve::has_room || seat.siblings < group.incarnations_per_node) &&
           (sieve < Sieve::not_exclusive || !conflicts) &&
           (sieve < Sieve::not_shunned || seat.node != leanings.shunned);
  }

  const Services& services_;
  const Situation& situation_;
  std::vector<Seat> seats_;
  std::unordered_map<std::string_view, std::size_t> seat_index_;
  std::unordered_map<std::string_view, std::size_t> planned_;
  std::vector<Available> offers_;
  Plan plan_;
};

}  // namespace

Plan plan_placement(const Services& services, const Situation& situation) {
  return Planner{services, situation}.make_plan();
}

PolicyQuestion policy_question(const Services& services, const Group& group, const Leanings& leanings,
                               const std::vector<NodeName>& available) {
  const FailoverPolicy& policy = policy_of(services, group);
  PolicyQuestion question{.script = policy.script,
                          .timeout = policy.script_timeout,
                          .group = group.name,
                          .owner = leanings.last_owner,
                          .attributes = policy.attributes,
                          .domain = domain_in_force(policy, leanings.runtime_domain),
                          .known_nodes = named_nodes(services)};
  for (const NodeName& node : available) {
    if (std::ranges::count(question.known_nodes, node) == 0) {
      question.known_nodes.push_back(node);
    }
    if (!leanings.banned.contains(node) && (node != leanings.shunned || available.size() == 1)) {
      question.possible_owners.push_back(node);
    }
  }
  return question;
}

}  // namespace efm::core
