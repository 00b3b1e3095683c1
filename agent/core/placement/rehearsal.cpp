#include "core/placement/rehearsal.h"

#include <algorithm>

namespace efm::core {
namespace {

// A move can free a node for an exclusive group, whose move can free another, and so on through the nodes.
constexpr int max_rehearsal_rounds = 256;

}  // namespace

Rehearsal::Rehearsal(Services services, AskPolicy ask_policy)
    : services_(std::move(services)), ask_policy_(std::move(ask_policy)) {
  for (const Shared<Group>& group : services_.groups) {
    situation_.groups.push_back({.disabled = !group->autostart});
  }
}

const Plan& Rehearsal::with_nodes(const std::vector<NodeName>& up, const NodeName& primary) {
  const NodeSet before{situation_.available.begin(), situation_.available.end()};
  const NodeSet after{up.begin(), up.end()};
  situation_.available = up;
  place_primary(after.contains(primary) ? primary : NodeName{});
  for (GroupSituation& group : situation_.groups) {
    std::erase_if(group.occupants, [&](const Occupant& occupant) { return !after.contains(occupant.node); });
  }
  consult_scripts(!std::ranges::includes(before, after));
  plan_.clear();
  for (int round = 0; round < max_rehearsal_rounds; ++round) {
    if (!carry_out(plan_placement(services_, situation_))) {
      break;
    }
  }
  return plan_;
}

void Rehearsal::place_primary(const NodeName& given) {
  std::vector<Available> offers;
  offers.reserve(situation_.available.size());
  for (const NodeName& node : situation_.available) {
    offers.push_back({node});
  }
  const bool goes_by_domain = given.empty() && !services_.primary.policy.empty();
  situation_.primary = goes_by_domain ? choose_node(primary_domain(services_), situation_.primary, offers).node : given;
  situation_.standbys = {situation_.available.begin(), situation_.available.end()};
  situation_.standbys.erase(situation_.primary);
  situation_.streaming = situation_.standbys;
}

void Rehearsal::consult_scripts(bool node_joined) {
  for (std::size_t index = 0; ask_policy_ && index < services_.groups.size(); ++index) {
    const Group& group = *services_.groups[index];
    const FailoverPolicy& policy = policy_of(services_, group);
    GroupSituation& state = situation_.groups[index];
    const bool may_fail_back = node_joined && policy.domain.failback != Failback::never;
    if (has_own_script(policy) && !state.disabled && (may_fail_back || state.occupants.size() < group.incarnations)) {
      const auto answer = ask_policy_(policy_question(services_, group, state.leanings, situation_.available));
      if (!answer.domain.empty()) {
        state.leanings.runtime_domain = answer.domain;
      }
    }
  }
}

// False if nothing had to start, stop or move.
bool Rehearsal::carry_out(Plan next) {
  bool changed = false;
  for (std::size_t index = 0; index < next.size(); ++index) {
    GroupSituation& state = situation_.groups[index];
    std::vector<Occupant> occupants;
    for (unsigned incarnation = 1; incarnation <= next[index].incarnations.size(); ++incarnation) {
      Choice& choice = next[index].incarnations[incarnation - 1];
      const auto was = std::ranges::find(state.occupants, incarnation, &Occupant::incarnation);
      const bool moved = choice.node != (was == state.occupants.end() ? NodeName{} : was->node);
      changed = changed || moved;
      if (choice.node.empty()) {
        continue;
      }
      occupants.push_back({incarnation, choice.node});
      if (moved) {
        state.leanings.last_owner = choice.node;
        state.leanings.runtime_domain = next[index].runtime_domain;
      } else if (!plan_.empty()) {
        // Why it came there says more than that it stays.
        choice = plan_[index].incarnations[incarnation - 1];
      }
    }
    state.occupants = std::move(occupants);
  }
  plan_ = std::move(next);
  return changed;
}

}  // namespace efm::core
