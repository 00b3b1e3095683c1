#include "core/lag.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace efm::core {

Lsn remembered_primary_position(const View& view, const Peer* owner) {
  const auto voice = view.members.find(view.record.primary.owner);
  const bool is_late = voice == view.members.end() || voice->second.late;
  return view.policy.maximum_lag > 0 && is_late && owner != nullptr ? owner->report.database.wal.received : Lsn{};
}

std::optional<Obstacle> lag_obstacle(const View& view, const Positions& positions) {
  if (view.policy.maximum_lag == 0) {
    return std::nullopt;
  }
  const Report* owner = view.owner_report();
  Lsn primary = owner != nullptr ? owner->database.wal.received : Lsn{};
  for (const auto& [node, voice] : view.members) {
    primary = std::max(primary, voice.report->primary_position);
  }
  if (primary == Lsn{}) {
    return Obstacle{"too_far_behind", "maximum.lag is set, and no agent knows how far the primary had got."};
  }
  Lsn furthest{};
  for (const auto& [node, position] : positions) {
    furthest = std::max(furthest, position.received);
  }
  if (wal_distance(furthest, primary) <= view.policy.maximum_lag) {
    return std::nullopt;
  }
  return Obstacle{"too_far_behind", fmt::format("Every standby lacks more WAL than maximum.lag allows ({} bytes).",
                                                view.policy.maximum_lag)};
}

bool can_rescue_wal(const View& view) {
  const Operation& operation = view.record.operation.value();
  const Report* owner = view.owner_report();
  // Under a synchronous rule too, from which a session can opt out.
  return view.policy.wal_rescue_timeout > Duration{} && operation.kind == OperationKind::failover &&
         operation.owner_stopped && view.record.primary.owner == operation.old_primary && owner != nullptr &&
         owner->serves_wal;
}

}  // namespace efm::core
