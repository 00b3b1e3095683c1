#include "core/primary/rebuild/cloning.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/replacement.h"
#include "core/primary/failover/succession.h"
#include "core/primary/planned/stages.h"

namespace efm::core {
namespace {

// A copy of one that holds its replay back would need WAL that may be long gone.
std::vector<NodeName> possible_clone_sources(const View& view, const NodeName& node) {
  std::vector<NodeName> sources;
  for (const auto& [standby, position] : standby_positions(view)) {
    const Database& database = view.report_of(standby)->database;
    const bool is_current = database.streaming && !database.delayed && !database.replay_paused;
    if (standby != node && is_current && database.fault.empty() && view.record.members.at(standby).forked_at == Lsn{}) {
      sources.push_back(standby);
    }
  }
  return sources;
}

}  // namespace

std::optional<std::string> clone_objection(const View& view, const NodeName& node,
                                           const command::CreateStandby& request) {
  const Member* member = find_member(view.record, node);
  const Report* report = view.report_of(node);
  if (member == nullptr || report == nullptr) {
    return fmt::format("{} is no member whose agent can be heard.", node);
  }
  if (report->role == Role::witness) {
    return fmt::format("{} is a witness, and has no database.", node);
  }
  const NodeName& owner = view.record.primary.owner;
  if (node == owner) {
    return fmt::format("{} is the primary. Its data is not replaced.", node);
  }
  if (const auto replaced = replacement_obstacle(view)) {
    return replaced->text;
  }
  if (!is_owner_writable(view)) {
    return "There is no running primary to follow. efmctl cluster-status shows how things stand.";
  }
  if (view.record.planned.restart || view.record.planned.stop) {
    return why_busy(view.record);
  }
  if (view.record.operation || report->database.state == ServerState::unknown) {
    return "The agent is busy. Try again in a moment.";
  }
  if (report->database.system_id != 0 && !request.replace) {
    return "The data directory holds a database, and replacing it was not asked for.";
  }
  const NodeName& source = request.method.source;
  const std::vector<NodeName> sources = possible_clone_sources(view, node);
  if (!source.empty() && source != owner && std::ranges::find(sources, source) == sources.end()) {
    return fmt::format(
        "The source must be the primary, or another standby that streams and replays at once; {} is not.", source);
  }
  return std::nullopt;
}

CloneMethod choose_clone_method(const View& view, CloneMethod wish) {
  const std::vector<NodeName> sources = possible_clone_sources(view, view.settings.self);
  if (wish.source.empty() && view.settings.clones_from_standby && !sources.empty()) {
    // A near one, and then the one that is least likely to be promoted in the middle of the copy.
    const auto& priority = view.record.primary.priority;
    wish.source = std::ranges::max(sources, {}, [&](const NodeName& node) {
      return std::pair{view.record.members.at(node).site == view.settings.site,
                       std::ranges::find(priority, node) - priority.begin()};
    });
  }
  return wish;
}

}  // namespace efm::core
