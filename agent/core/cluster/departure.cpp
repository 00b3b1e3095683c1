#include "core/cluster/departure.h"

#include <algorithm>

namespace efm::core {

bool has_taken_roll(const Gossip& gossip, const Settings& settings, Instant since, const Now& now) {
  return std::ranges::all_of(gossip.voices(settings, now), [&](const auto& voice) {
    return voice.second.late || gossip.find(voice.first)->last_heard > since;
  });
}

bool may_depart(const View& view) {
  const Record& record = view.record;
  const NodeSet responsive = nodes_where(view.members, [](const NodeName&, const Voice& voice) { return !voice.late; });
  // Without a majority nothing can be recorded. A primary that is losing its lease is stopped first: nobody else could.
  if (!is_majority(responsive, record.voters)) {
    const Report& own = *view.report_of(view.settings.self);
    const bool is_serving = own.holds_vip || is_alive_as_primary(own.database);
    const bool keeps_right = record.protection == Protection::waived || is_half(responsive, record.voters);
    return !view.is_owner() || !is_serving || keeps_right;
  }
  if (record.members.at(view.settings.self).presence != Presence::departed) {
    return false;
  }
  // Another agent that is leaving may need this one's vote to record that.
  return std::ranges::all_of(responsive, [&](const NodeName& node) {
    const Report& report = *view.report_of(node);
    const bool is_noted = !report.leaving || record.members.at(node).presence == Presence::departed;
    return is_noted && report.version >= record.version;
  });
}

Duration departure_limit(const Settings& settings) {
  return settings.node_timeout + std::chrono::seconds{2};
}

}  // namespace efm::core
