#include "core/cluster/quorum.h"

#include <algorithm>

namespace efm::core {

const ResetPlan& reset_plan(const Record& record) {
  static const ResetPlan none;
  return record.services ? record.services->model->reset_plan : none;
}

NodeState node_state(const Record& record, const NodeName& node, bool is_heard) {
  if (record.resets.disabled.contains(node)) {
    return NodeState::disabled;
  }
  if (was_brought_down(record, node)) {
    return NodeState::down;
  }
  const Member* member = find_member(record, node);
  if (member != nullptr && member->presence == Presence::departed) {
    return NodeState::stopped;
  }
  return is_heard ? NodeState::up : NodeState::unknown;
}

std::string to_string(NodeState state) {
  switch (state) {
    case NodeState::up:
      return "UP";
    case NodeState::down:
      return "DOWN";
    case NodeState::stopped:
      return "STOPPED";
    case NodeState::disabled:
      return "DISABLED";
    default:
      return "UNKNOWN";
  }
}

const ResetCase* find_reset_case(const Record& record, const NodeName& node) {
  const auto found = record.resets.cases.find(node);
  return found == record.resets.cases.end() ? nullptr : &found->second;
}

bool was_brought_down(const Record& record, const NodeName& node) {
  const ResetCase* found = find_reset_case(record, node);
  return found != nullptr && found->is_down;
}

bool is_barred(const Record& record, const NodeName& node, RunId run) {
  const ResetCase* found = find_reset_case(record, node);
  return found != nullptr && (found->is_down || found->run != run);
}

bool can_be_brought_down(const Record& record, const NodeName& node) {
  const Resets& resets = record.resets;
  return (!methods_for(reset_plan(record), node).empty() || resets.watchdogs.contains(node)) &&
         !resets.disabled.contains(node) && !was_brought_down(record, node);
}

bool may_trade_promises(const ResetReport& own, const ResetReport& other) {
  return own.generation == other.generation && (!own.seal || own.seal == other.seal);
}

NodeSet welcoming_members(const View& view) {
  NodeSet members = heard_members(view);
  std::erase_if(members, [&](const NodeName& node) {
    const ResetReport& report = view.report_of(node)->reset;
    return report.seal || (report.tie && !report.tie->half.contains(view.settings.self));
  });
  return members;
}

bool is_indispensable(const View& view) {
  const Record& record = view.record;
  return record.voters.size() <= 2 && record.voters.contains(view.settings.self) && record.former_voters.empty() &&
         methods_for(reset_plan(record), view.settings.self).empty();
}

bool is_confirmed_by_most_nodes(const View& view) {
  const Record& record = view.record;
  const bool is_current = std::ranges::all_of(view.members, [&](const auto& voice) {
    return voice.second.epoch <= record.epoch && voice.second.report->reset.generation <= record.resets.generation;
  });
  return is_current && !record.operation && 2 * view.members.size() > record.members.size();
}

bool cannot_have_missed_changes(const View& view) {
  const Record& record = view.record;
  const bool are_others_departed = std::ranges::all_of(record.voters, [&](const NodeName& voter) {
    return view.members.contains(voter) || record.members.at(voter).presence == Presence::departed;
  });
  // Half of the voters can go on alone once they have reset a node of the other half.
  return are_others_departed && is_half(welcoming_members(view), record.voters) &&
         !has_reset_methods(reset_plan(record)) && is_confirmed_by_most_nodes(view);
}

}  // namespace efm::core
