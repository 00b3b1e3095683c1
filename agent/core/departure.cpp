#include "core/departure.h"

#include <algorithm>

namespace efm::core {

bool may_depart(const View& view) {
  const Record& record = view.record;
  NodeSet responsive;
  for (const auto& [node, voice] : view.members) {
    if (!voice.late) {
      responsive.insert(node);
    }
  }
  // Without a majority nothing can be recorded.
  if (!is_majority(responsive, record.voters)) {
    return true;
  }
  if (record.members.at(view.policy.self).presence != Presence::departed) {
    return false;
  }
  // Another agent that is leaving may need this one's vote to record that.
  return std::ranges::all_of(responsive, [&](const NodeName& node) {
    const Report& report = *view.report_of(node);
    const bool is_noted = !report.leaving || record.members.at(node).presence == Presence::departed;
    return is_noted && report.version >= record.version;
  });
}

Duration departure_limit(const Policy& policy) {
  return policy.node_timeout + std::chrono::seconds{2};
}

}  // namespace efm::core
