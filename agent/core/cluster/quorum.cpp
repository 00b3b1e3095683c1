#include "core/cluster/quorum.h"

#include <algorithm>

#include "core/cluster/node.h"

namespace efm::core {

bool may_trade_promises(const ResetReport& own, const ResetReport& other) {
  return own.generation == other.generation && (!own.seal || own.seal == other.seal);
}

NodeSet welcoming_members(const View& view) {
  return nodes_where(view.members, [&](const NodeName&, const Voice& voice) {
    const ResetReport& report = voice.report->reset;
    return !report.seal && (!report.tie || report.tie->half.contains(view.settings.self));
  });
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
