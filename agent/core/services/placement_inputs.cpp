#include "core/services/placement_inputs.h"

#include <algorithm>
#include <limits>

#include "core/services/followers.h"

namespace efm::core {

const NodeFacts& PlacementInputs::of(const NodeName& node) const {
  static const NodeFacts unknown;
  const auto found = nodes.find(node);
  return found == nodes.end() ? unknown : found->second;
}

PlacementInputs placement_inputs(const View& view, const Record& record) {
  const Report* returning = view.report_of(record.primary.returning);
  const bool is_changing = record.operation || (returning != nullptr && returning->hindrance.empty());
  PlacementInputs inputs{record.version, is_hands_off(record), record.primary.owner, is_changing};
  for (const auto& [node, member] : view.record.members) {
    NodeFacts& facts = inputs.nodes[node];
    facts.allowed = is_in_service(record, node);
    facts.can_be_brought_down = can_be_brought_down(view.record, node);
    facts.as_primary = serves_as_primary(view, record, node);
    facts.as_standby = serves_as_standby(view, record, node);
    facts.has_watchdog = record.resets.watchdogs.contains(node);
    const Report* report = view.report_of(node);
    if (report != nullptr && !was_brought_down(view.record, node)) {
      facts.report = report->services;
      facts.leaving = report->leaving;
      facts.has_lease = report->lease_version != 0;
    } else if (report != nullptr || is_silent(view, node)) {
      facts.silent = true;
      facts.proof = proof_of_down(view, record, node);
      facts.is_confirmed_down = is_confirmed_down(record, node);
      facts.database_answers = facts.proof != Proof::reset && !findings_on(view, node).answering.empty();
    }
  }
  return inputs;
}

NodeSet nodes_up(const ServicesRecord& record, const PlacementInputs& inputs) {
  NodeSet up;
  for (const auto& [node, facts] : inputs.nodes) {
    if (facts.report && facts.report->runs_services && facts.allowed && !facts.leaving && is_listed(record, node) &&
        !record.drained.contains(node)) {
      up.insert(node);
    }
  }
  return up;
}

Version probed_everywhere(const ServicesRecord& record, const PlacementInputs& inputs) {
  Version probed = std::numeric_limits<Version>::max();
  for (const auto& [node, facts] : inputs.nodes) {
    if (facts.report && facts.report->runs_services && !facts.leaving && is_listed(record, node)) {
      probed = std::min(probed, facts.report->probed);
    }
  }
  return probed;
}

Situation situation_of(const ServicesRecord& record, const PlacementInputs& inputs) {
  const Serving primary = inputs.of(inputs.primary).as_primary;
  Situation situation{.primary = inputs.primary, .primary_is_out = !inputs.primary.empty() && primary == Serving::no};
  // Between equals the order of the file decides, as it does offline.
  const NodeSet up = nodes_up(record, inputs);
  std::vector<NodeName> nodes = named_nodes(*record.model);
  nodes.insert(nodes.end(), up.begin(), up.end());
  NodeSet seen;
  for (const NodeName& node : nodes) {
    if (up.contains(node) && inputs.of(node).has_lease && seen.insert(node).second) {
      situation.available.push_back(node);
    }
  }
  for (const auto& [node, facts] : inputs.nodes) {
    if (facts.leaving || !facts.allowed || record.drained.contains(node) || !is_listed(record, node)) {
      situation.vacating.insert(node);
    }
    if (facts.as_standby != Serving::no) {
      situation.standbys.insert(node);
    }
    if (facts.as_standby == Serving::yes) {
      situation.streaming.insert(node);
    }
  }
  const auto awaits_database = [&](const Group& group) {
    return group.follows_standby ? inputs.primary_is_changing && situation.streaming.empty()
                                 : group.follows_primary && primary == Serving::unknown;
  };

  const Version probed = probed_everywhere(record, inputs);
  for (const Shared<Group>& group : record.model->groups) {
    const GroupRecord& state = record.groups.at(group->name);
    GroupSituation& next =
        situation.groups.emplace_back(GroupSituation{.disabled = state.disabled, .leanings = state.leanings});
    next.held = state.frozen || inputs.hands_off || state.probe_version == 0 || state.probe_version > probed ||
                state.policy_due != 0 || awaits_database(*group);
    for (const Assignment& assignment : state.assignments) {
      next.occupants.push_back({assignment.incarnation, assignment.node, !is_active(assignment)});
    }
  }
  return situation;
}

}  // namespace efm::core
