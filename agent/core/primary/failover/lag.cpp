#include "core/primary/failover/lag.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/evidence.h"

namespace efm::core {

Lsn remembered_primary_position(const View& view, const Peer* owner) {
  const auto voice = view.members.find(view.record.primary.owner);
  const bool is_late = voice == view.members.end() || voice->second.late;
  return view.settings.maximum_lag > 0 && is_late && owner != nullptr ? owner->report.database.wal.received : Lsn{};
}

std::optional<Obstacle> lag_obstacle(const View& view, const Positions& positions) {
  if (view.settings.maximum_lag == 0) {
    return std::nullopt;
  }
  const Report* owner = view.owner_report();
  Lsn primary = owner != nullptr ? owner->database.wal.received : Lsn{};
  for (const auto& [node, voice] : view.members) {
    primary = std::max(primary, voice.report->primary_position);
  }
  if (primary == Lsn{}) {
    return Obstacle{Obstacle::too_far_behind, "maximum.lag is set, and no agent knows how far the primary had got."};
  }
  Lsn furthest{};
  for (const auto& [node, position] : positions) {
    furthest = std::max(furthest, position.received);
  }
  if (wal_distance(furthest, primary) <= view.settings.maximum_lag) {
    return std::nullopt;
  }
  return Obstacle{
      Obstacle::too_far_behind,
      fmt::format("Every standby lacks more WAL than maximum.lag allows ({} bytes).", view.settings.maximum_lag)};
}

bool can_rescue_wal(const View& view) {
  const Operation& operation = view.record.operation.value();
  const Report* owner = view.owner_report();
  // Under a synchronous rule too, from which a session can opt out.
  const bool is_wanted = view.settings.wal_rescue_timeout > Duration{} && operation.kind == OperationKind::failover;
  const bool has_stopped = operation.owner_stopped && view.record.primary.owner == operation.old_primary;
  const bool can_serve = owner != nullptr && owner->serves_wal;
  return is_wanted && has_stopped && can_serve && view.record.members.at(operation.old_primary).forked_at == Lsn{};
}

Rescue plan_rescue(const View& view, const NodeName& candidate, const WalPosition& position) {
  const Operation& operation = view.record.operation.value();
  if (operation.kind != OperationKind::failover || operation.was_promoted) {
    return {};
  }
  // Files are fetched within one timeline.
  const auto can_fetch_from = [&](const Report& report) {
    return view.settings.wal_rescue_timeout > Duration{} && report.serves_wal &&
           report.database.wal.timeline == position.timeline;
  };
  const Report* old = view.report_of(operation.old_primary);
  // If somebody has started it meanwhile, its fence file has made it a standby.
  const bool is_stopped =
      old != nullptr && has_stepped_down(old->database) && (is_down(old->database) || old->database.marked);
  const bool can_return =
      is_stopped && old->can_start && view.record.members.at(operation.old_primary).forked_at == Lsn{};
  if (can_return && !operation.accept_data_loss &&
      (old->database.is_measuring || holds_more(old->database.wal, position))) {
    return {.source = can_fetch_from(*old) ? operation.old_primary : NodeName{},
            .is_required = true,
            .is_uncertain = old->database.is_measuring};
  }

  Rescue rescue;
  WalPosition furthest = position;
  for (const auto& [node, voice] : view.members) {
    const Member& member = view.record.members.at(node);
    const Database& database = voice.report->database;
    const bool shares_history = (member.in_lineage || node == operation.old_primary) && member.forked_at == Lsn{};
    const bool can_serve =
        !database.is_unreadable && !is_foreign(view.record, database) && can_fetch_from(*voice.report);
    if (node != candidate && shares_history && can_serve && holds_more(database.wal, furthest)) {
      rescue.source = node;
      furthest = database.wal;
    }
  }
  return rescue;
}

std::uint64_t known_loss(const View& view, bool rescue_failed) {
  const Operation& operation = view.record.operation.value();
  if (operation.kind != OperationKind::failover) {
    return 0;
  }
  const Report* source = view.report_of(operation.rescue_source);
  if (!rescue_failed && operation.rescue_source == operation.old_primary) {
    return 0;
  }
  const Lsn saved = !rescue_failed && source != nullptr ? source->database.wal.received : Lsn{};
  Lsn written = remembered_position(view, operation.old_primary);
  for (const auto& [node, voice] : view.members) {
    if (node == operation.old_primary || view.record.members.at(node).in_lineage) {
      written = std::max(written, voice.report->database.wal.received);
    }
  }
  return wal_distance(std::max(operation.position, saved), written);
}

}  // namespace efm::core
