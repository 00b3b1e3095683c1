// Whatever the groups and whichever nodes come and go, placement keeps its invariants.
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <algorithm>

#include "core/placement/rehearsal.h"

namespace efm::core {
namespace {

unsigned any_from(unsigned least, unsigned most) {
  return *rc::gen::resize(rc::kNominalSize, rc::gen::inRange(least, most + 1));
}

bool one_in(unsigned count) {
  return any_from(1, count) == count;
}

std::vector<NodeName> any_nodes() {
  std::vector<NodeName> nodes;
  for (const char* node : {"a", "b", "c", "d", "e"}) {
    if (!one_in(3)) {
      nodes.emplace_back(node);
    }
  }
  return nodes;
}

Services any_services() {
  Services services;
  for (unsigned count = any_from(1, 6); services.groups.size() < count;) {
    const std::string name = std::to_string(services.groups.size());
    FailoverPolicy& policy = services.policies[name];
    policy.script = one_in(5) ? round_robin_policy : ordered_policy;
    policy.domain = {{}, one_in(2), one_in(2), static_cast<Failback>(any_from(0, 2))};
    for (const NodeName& node : any_nodes()) {
      policy.domain.members.push_back({node, any_from(1, 3)});
    }
    Group group{.name = name, .policy = name, .autostart = !one_in(10), .exclusive = one_in(6)};
    group.incarnations = one_in(3) ? any_from(2, 7) : 1;
    group.incarnations_per_node = any_from(1, 3);
    if (!services.groups.empty() && one_in(3)) {
      const std::string target = std::to_string(any_from(0, static_cast<unsigned>(services.groups.size()) - 1));
      for (unsigned incarnation = 1; incarnation <= group.incarnations; ++incarnation) {
        group.dependencies.push_back({incarnation, target, incarnation});
      }
    }
    services.groups.emplace_back(std::move(group));
  }
  return services;
}

// One incarnation after a change of membership.
struct Placed {
  const Services& services;
  const std::vector<NodeName>& up;
  const Plan& before;
  const Plan& plan;
  std::size_t index;
  unsigned incarnation;

  const Group& group() const { return *services.groups[index]; }
  const Domain& domain() const { return policy_of(services, group()).domain; }
  const NodeName& node() const { return plan[index].incarnations[incarnation - 1].node; }
  const NodeName& earlier_node() const { return before[index].incarnations[incarnation - 1].node; }
  bool is_up(const NodeName& name) const { return std::ranges::count(up, name) > 0; }
  bool is_member(const NodeName& name) const {
    return std::ranges::count(domain().members, name, &DomainMember::node) > 0;
  }

  unsigned count_on(const NodeName& name, std::size_t group_index) const {
    return static_cast<unsigned>(std::ranges::count(plan[group_index].incarnations, name, &Choice::node));
  }

  bool clashes_on(const NodeName& name) const {
    for (std::size_t other = 0; other < plan.size(); ++other) {
      if (other != index && count_on(name, other) > 0 && (group().exclusive || services.groups[other]->exclusive)) {
        return true;
      }
    }
    return false;
  }

  bool has_room_on(const NodeName& name) const {
    return is_up(name) && (is_member(name) || !domain().restricted) && !clashes_on(name) &&
           count_on(name, index) < group().incarnations_per_node;
  }

  bool may_run() const {
    return group().autostart && std::ranges::all_of(group().dependencies, [&](const Dependency& dependency) {
             const auto& targets = plan[std::stoul(dependency.on_group)].incarnations;
             return dependency.incarnation != incarnation ||
                    (incarnation <= targets.size() && !targets[incarnation - 1].node.empty());
           });
  }
};

void always(const std::function<void(const Placed&)>& invariant) {
  const auto property = [&] {
    const Services services = any_services();
    Rehearsal rehearsal{services};
    Plan before = rehearsal.with_nodes({});
    for (int change = 0; change < 5; ++change) {
      const std::vector<NodeName> up = any_nodes();
      const Plan plan = rehearsal.with_nodes(up);
      for (std::size_t index = 0; index < plan.size(); ++index) {
        RC_ASSERT(plan[index].incarnations.size() == services.groups[index]->incarnations);
        for (unsigned incarnation = 1; incarnation <= plan[index].incarnations.size(); ++incarnation) {
          invariant({services, up, before, plan, index, incarnation});
        }
      }
      // With no change, nothing moves.
      const Plan& again = rehearsal.with_nodes(up);
      for (std::size_t index = 0; index < plan.size(); ++index) {
        RC_ASSERT(
            std::ranges::equal(plan[index].incarnations, again[index].incarnations, {}, &Choice::node, &Choice::node));
      }
      before = plan;
    }
  };
  // A fixed seed, unless the environment asks for another.
  ::setenv("RC_PARAMS", "seed=1 max_success=400", 0);
  EXPECT_TRUE(rc::check(property));
}

TEST(PlacementProperty, WhatRunsBreaksNoConstraint) {
  always([](const Placed& placed) {
    if (!placed.node().empty()) {
      RC_ASSERT(placed.is_up(placed.node()) && placed.may_run());
      RC_ASSERT(placed.is_member(placed.node()) || !placed.domain().restricted);
      RC_ASSERT(placed.count_on(placed.node(), placed.index) <= placed.group().incarnations_per_node);
      RC_ASSERT(!placed.clashes_on(placed.node()));
    }
  });
}

TEST(PlacementProperty, WhatCanRunRuns) {
  always([](const Placed& placed) {
    if (placed.node().empty() && placed.may_run()) {
      RC_ASSERT(std::ranges::none_of(placed.up, [&](const NodeName& node) { return placed.has_room_on(node); }));
    }
  });
}

TEST(PlacementProperty, OnlyFailbackMovesWhatIsHealthy) {
  always([](const Placed& placed) {
    const Failback failback = placed.domain().failback;
    const bool is_in_place =
        placed.is_member(placed.earlier_node()) && (failback == Failback::into_domain || !placed.domain().ordered);
    const bool may_even_out = placed.group().incarnations > 1 && failback == Failback::always;
    const bool must_stay = failback == Failback::never || (is_in_place && !may_even_out);
    if (must_stay && placed.is_up(placed.earlier_node()) && placed.group().dependencies.empty()) {
      RC_ASSERT(placed.node() == placed.earlier_node());
    }
  });
}

TEST(PlacementProperty, WithFailbackNoBetterMemberHasRoom) {
  always([](const Placed& placed) {
    const FailoverPolicy& policy = policy_of(placed.services, placed.group());
    if (placed.node().empty() || placed.group().incarnations > 1 || policy.domain.failback != Failback::always ||
        policy.script != ordered_policy) {
      return;
    }
    const auto own = std::ranges::find(policy.domain.members, placed.node(), &DomainMember::node);
    for (const DomainMember& member : policy.domain.members) {
      const bool is_better = own == policy.domain.members.end() || (policy.domain.ordered && member.rank < own->rank);
      RC_ASSERT(!is_better || !placed.has_room_on(member.node));
    }
  });
}

TEST(PlacementProperty, IncarnationsPreferTheirDomainAndSpreadEvenly) {
  always([](const Placed& placed) {
    const bool room_can_change =
        std::ranges::any_of(placed.services.groups, [](const auto& group) { return group->exclusive; });
    const bool is_left_be = placed.node() == placed.earlier_node() && placed.domain().failback != Failback::always;
    if (placed.node().empty() || is_left_be || room_can_change) {
      return;
    }
    for (const NodeName& other : placed.up) {
      if (placed.has_room_on(other) && (placed.is_member(other) || !placed.is_member(placed.node()))) {
        RC_ASSERT(placed.is_member(other) == placed.is_member(placed.node()));
        RC_ASSERT(placed.count_on(placed.node(), placed.index) <= placed.count_on(other, placed.index) + 1);
      }
    }
  });
}

}  // namespace
}  // namespace efm::core
