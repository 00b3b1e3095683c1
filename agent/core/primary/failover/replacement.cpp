#include "core/primary/failover/replacement.h"

#include <fmt/core.h>

namespace efm::core {
namespace {

// The owner's agent may be stopped, or still look at the old data directory.
std::uint64_t probed_replacement(const View& view) {
  const PrimaryRole& role = view.record.primary;
  for (const auto& [node, voice] : view.members) {
    const auto watch = voice.report->watches.find(role.owner);
    const std::uint64_t found = watch == voice.report->watches.end() ? 0 : watch->second.system_id;
    if (found != 0 && role.system_id != 0 && found != role.system_id) {
      return found;
    }
  }
  return 0;
}

}  // namespace

std::uint64_t other_system_id(const View& view) {
  const Record& record = view.record;
  if (record.operation) {
    return record.primary.other_system_id;
  }
  if (is_owner_writable(view)) {
    return 0;
  }
  // Other data that has never run, while failover is armed, is a wrong volume. That is a failure like any other.
  const Report* owner = view.owner_report();
  if (owner != nullptr && is_foreign(record, owner->database) &&
      (record.protection != Protection::on || is_alive(owner->database))) {
    return owner->database.system_id;
  }
  const std::uint64_t probed = probed_replacement(view);
  return probed != 0 ? probed : record.primary.other_system_id;
}

bool is_replacement_running(const View& view) {
  const Report* owner = view.owner_report();
  const bool is_reported = owner != nullptr && is_foreign(view.record, owner->database) && is_alive(owner->database);
  return other_system_id(view) != 0 && (is_reported || probed_replacement(view) != 0);
}

std::optional<Obstacle> replacement_obstacle(const View& view) {
  if (other_system_id(view) == 0) {
    return std::nullopt;
  }
  const Report* owner = view.owner_report();
  const bool is_watched = owner != nullptr && is_foreign(view.record, owner->database);
  return Obstacle{
      Obstacle::commits_at_risk,
      fmt::format(
          "The primary {} has had its database replaced, as by pg_upgrade, and the standbys hold the data from "
          "before. To keep the new data, {}run efmctl adopt. To give it up, stop it; then start the old server, "
          "or run efmctl promote -accept-data-loss.",
          view.record.primary.owner,
          is_watched ? "" : "start its server and an agent whose db.data.dir names it, and ")};
}

}  // namespace efm::core
