#include "core/primary/role/disputes.h"

#include <algorithm>

#include "core/primary/announcements.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/evidence.h"

namespace efm::core {
namespace {

void note_fork(const View& view, const NodeName& node, Member& member) {
  const Report* report = view.report_of(node);
  member.forked_at = std::max(report != nullptr ? report->database.wal.received : Lsn{}, Lsn{1});
}

// A forked standby may stream too, but it replays nothing more.
bool was_rebuilt(const View& view, const Report& report, const Member& member) {
  const Database& database = report.database;
  if (database.rebuilding) {
    return true;
  }
  if (!is_owner_writable(view) || !is_running_standby(database)) {
    return false;
  }
  const WalPosition& primary = view.owner_report()->database.wal;
  const bool follows = database.streaming && !contradicts_owner(view.record, database) && !database.marked;
  const bool is_within = database.wal.timeline == primary.timeline && database.wal.received <= primary.received;
  return follows && is_within && database.wal.replayed != member.forked_at;
}

}  // namespace

void review_hand_promotions(const View& view, Draft& draft) {
  Record& next = draft.next;
  NodeSet nodes = promoted_by_hand(view);
  std::erase_if(nodes, [&](const NodeName& node) {
    const Member* member = find_member(next, node);
    return member == nullptr || member->was_replaced || node == next.primary.owner;
  });
  for (const NodeName& node : nodes) {
    if (!view.record.primary.promoted_by_hand.contains(node)) {
      draft.events.push_back(announce::promoted_by_hand(node));
    }
  }
  next.primary.promoted_by_hand = std::move(nodes);
}

void review_forks(const View& view, Draft& draft) {
  Record& next = draft.next;
  PrimaryRole& role = next.primary;
  for (const NodeName& node : forked_members(view.record)) {
    const Report* report = view.report_of(node);
    if (report != nullptr && node != role.owner && was_rebuilt(view, *report, view.record.members.at(node))) {
      next.members.at(node).forked_at = {};
      next.members.at(node).in_lineage = false;
    }
  }
  for (const NodeName& node : newly_forked(view)) {
    if (Member& member = next.members.at(node); member.forked_at == Lsn{}) {
      note_fork(view, node, member);
      // Its side may yet be chosen.
      member.in_lineage = true;
      role.is_disputed = true;
    }
  }
  role.is_disputed = role.is_disputed && !forked_members(next).empty();
  if (const auto obstacle =
          role.is_disputed && !view.record.primary.is_disputed ? dispute_obstacle(view) : std::nullopt) {
    draft.events.push_back(announce::primary_disputed(role.owner, *obstacle));
  }
}

void give_up_hand_promotions(const View& view, Record& next, const NodeName& kept) {
  for (const NodeName& node : promoted_by_hand(view)) {
    if (node != kept) {
      next.members.at(node).was_replaced = true;
      next.members.at(node).in_lineage = false;
      next.primary.promoted_by_hand.erase(node);
    }
  }
}

void side_with_forked(const View& view, Record& next, const NodeName& chosen) {
  for (auto& [node, member] : next.members) {
    const Report* report = view.report_of(node);
    const bool is_intact = report == nullptr || !report->database.wal_overwritten;
    if (member.forked_at != Lsn{} && (is_intact || node == chosen)) {
      member.forked_at = {};
    } else if (member.has_database) {
      note_fork(view, node, member);
      member.in_lineage = false;
    }
  }
  next.primary.is_disputed = false;
}

bool side_with_owner(const View& view, Record& next) {
  PrimaryRole& role = next.primary;
  const Record before = next;
  give_up_hand_promotions(view, next, role.owner);
  next.members.at(role.owner).forked_at = {};
  role.is_disputed = false;

  const Report* owner = view.owner_report();
  if (owner != nullptr && !is_alive_as_primary(owner->database)) {
    for (const NodeName& node : standbys_ahead(view.record, own_standbys(view), owner->database)) {
      note_fork(view, node, next.members.at(node));
    }
    // They count again once they are seen to stream from it.
    for (const NodeName& node : unexamined_standbys(view)) {
      next.members.at(node).in_lineage = false;
    }
  }
  for (const NodeName& node : forked_members(next)) {
    next.members.at(node).in_lineage = false;
  }
  if (next == before) {
    return false;
  }
  role.timeline = 0;
  return true;
}

}  // namespace efm::core
