#include "core/cluster/power_up.h"

#include <algorithm>

#include "core/cluster/quorum.h"

namespace efm::core {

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
