#include "core/primary/local/history_watch.h"

#include <utility>

#include "core/primary/failover/evidence.h"

namespace efm::core {
namespace {

constexpr std::uint64_t longest_page_header = 40;

bool has_later_timeline(const View& view, const Database& database) {
  return view.record.primary.timeline != 0 && database.wal.timeline > view.record.primary.timeline;
}

bool shows_promotion(const View& view, const Database& database) {
  const bool is_stopped_primary = is_down(database) && !database.in_recovery && !database.has_backup_label;
  return is_leaving_recovery(database) || (is_stopped_primary && has_later_timeline(view, database));
}

// A request to promote ends with the server, and a server that streams has had none.
bool is_standby_again(const View& view, const Database& database) {
  if (database.rebuilding || (database.state == ServerState::stopped && database.system_id == 0)) {
    return true;
  }
  const bool is_standby = database.in_recovery && !database.marked && !database.promoting;
  const bool is_on_same_timeline = !database.is_measuring && !has_later_timeline(view, database);
  return is_standby && is_on_same_timeline && (is_down(database) || database.streaming);
}

}  // namespace

bool is_being_replaced(const Database& before, const Database& after) {
  if (!is_down(after) || after.is_unreadable || after.rebuilding) {
    return false;
  }
  const bool has_changed =
      before.system_id != 0 && (after.system_id != before.system_id || after.checkpoint < before.checkpoint);
  // What the agent has cloned or rewound has a plain standby.signal.
  return has_changed || (after.has_backup_label && (!after.in_recovery || after.marked));
}

bool PromotionWatch::decide(const View& view, const LocalState& local, Instant observation_began) {
  const Record& record = view.record;
  const Database& database = local.database;
  const NodeName& self = view.settings.self;
  if (is_running_standby(database) && !database.promoting) {
    seen_as_standby_at_ = observation_began;
  }
  const bool primary_goes_on = is_owner_writable(view) && !view.members.at(record.primary.owner).late;
  if (!primary_goes_on) {
    primary_missed_at_ = view.now.instant();
  }
  // An agent that was away, or has lost its state, has the others' word for it.
  const bool is_on_record = !std::exchange(has_decided_, true) && record.primary.promoted_by_hand.contains(self);
  const bool is_standby_on_record =
      !record.primary.owner.empty() && !view.is_owner() && !record.members.at(self).was_replaced;
  if (!is_standby_on_record || is_foreign(record, database) || local.taking_role || is_standby_again(view, database)) {
    beside_primary_.stop();
    return false;
  }
  if (!local.promoted_by_hand && shows_promotion(view, database)) {
    const bool is_fresh = view.now.instant() < seen_as_standby_at_ + 2 * view.settings.local_period;
    beside_primary_.run_while(is_fresh && primary_missed_at_ < seen_as_standby_at_, view.now.instant());
    return true;
  }
  if (!primary_goes_on) {
    beside_primary_.stop();
  }
  // A slip beside a working primary makes a diverged standby. The wait shows that the primary had not just died.
  if (!is_leaving_recovery(database) && beside_primary_.has_run(2 * view.settings.lateness(), view.now)) {
    beside_primary_.stop();
    return false;
  }
  return local.promoted_by_hand || is_on_record;
}

void ForkWatch::decide(const View& view, const Database& database, Instant observation_began) {
  const Record& record = view.record;
  if (std::exchange(role_epoch_, record.primary.epoch) != record.primary.epoch || !view.is_owner() ||
      record.operation) {
    sighted_.clear();
    ahead_at_rest_.clear();
    forked_.clear();
    return;
  }
  const auto is_settled = [&](const NodeName& node) {
    const Member* member = find_member(record, node);
    return member == nullptr || member->forked_at != Lsn{};
  };
  if (observation_began > sighted_at_) {
    // A later timeline is the coordinator's to judge.
    if (is_running_primary(database) && !is_foreign(record, database) && !has_later_timeline(view, database)) {
      forked_.merge(standbys_ahead(record, sighted_, database));
      // It may be past them by now. But its first checkpoint shows that it has started from the WAL that was behind.
      if (wal_distance(end_at_rest_, database.checkpoint) <= longest_page_header) {
        forked_.merge(ahead_at_rest_);
      }
    }
    sighted_ = own_standbys(view);
    if (is_running_primary(database)) {
      ahead_at_rest_.clear();
    } else if (is_at_rest(database)) {
      ahead_at_rest_ = standbys_ahead(record, sighted_, database);
      end_at_rest_ = database.wal.received;
    }
    sighted_at_ = view.now.instant();
  }
  std::erase_if(forked_, is_settled);
}

}  // namespace efm::core
