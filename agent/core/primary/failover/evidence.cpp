#include "core/primary/failover/evidence.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/model/commit_rule.h"

namespace efm::core {
namespace {

// WAL is flushed and sent up to the end of a record or of a page. A crash takes back a record that is not whole.
bool may_be_inside_record(Lsn position) {
  constexpr std::uint64_t wal_page_bytes = 8192;
  return static_cast<std::uint64_t>(position) % wal_page_bytes == 0;
}

bool is_plain_standby(const View& view, const Report& report) {
  const Database& database = report.database;
  const bool has_other_past = database.marked || report.promoted_by_hand || is_foreign(view.record, database);
  return database.in_recovery && !database.rebuilding && !has_other_past;
}

}  // namespace

bool is_at_rest(const Database& database) {
  const bool is_known = !database.is_measuring && !database.is_unreadable && database.system_id != 0;
  return is_known && (is_down(database) || (database.marked && is_running_standby(database)));
}

Positions own_standbys(const View& view) {
  const PrimaryRole& role = view.record.primary;
  const Report* owner = view.owner_report();
  Positions positions;
  if (owner == nullptr || is_foreign(view.record, owner->database)) {
    return positions;
  }
  const std::uint32_t timeline = role.timeline != 0 ? role.timeline : owner->database.wal.timeline;
  for (const auto& [node, voice] : view.members) {
    const Member& member = view.record.members.at(node);
    const Database& database = voice.report->database;
    if (node == role.owner || member.forked_at != Lsn{} || !is_plain_standby(view, *voice.report) ||
        database.wal.timeline > timeline || find_standing_order(view.record, node) != nullptr) {
      continue;
    }
    // A standby that is ahead cannot stream, so in a new cluster it never joins the lineage.
    const bool is_pointed_at_owner = voice.report->role == Role::standby && database.upstream == role.owner &&
                                     database.wal.timeline == timeline &&
                                     database.branch_point == owner->database.branch_point;
    if (member.in_lineage || is_pointed_at_owner) {
      const bool is_whole = member.in_lineage && !may_be_inside_record(database.wal.received);
      const Lsn end = is_whole ? database.wal.received : database.wal.replayed;
      positions[node] = {database.wal.timeline, end, database.wal.replayed};
    }
  }
  return positions;
}

NodeSet standbys_ahead(const Record& record, const Positions& standbys, const Database& database) {
  // A timeline that the record does not know is the work of a restore, and shares only what lies before it.
  const bool has_branched = record.primary.timeline != 0 && database.wal.timeline > record.primary.timeline &&
                            database.branch_point.timeline != 0;
  return nodes_where(standbys, [&](const NodeName&, const WalPosition& position) {
    return holds_more(position, has_branched ? database.branch_point : database.wal);
  });
}

bool contradicts_owner(const Record& record, const Database& standby) {
  return standby.wal_overwritten || (!standby.differs_from.empty() && standby.differs_from == record.primary.owner);
}

NodeSet newly_forked(const View& view) {
  const Record& record = view.record;
  const Report* owner = view.owner_report();
  if (owner == nullptr || record.operation) {
    return {};
  }
  const Positions standbys = own_standbys(view);
  NodeSet nodes;
  // While failover is suspended, a new timeline is the DBA's doing, and is adopted.
  if (is_owner_writable(view) && owner->database.wal.timeline > record.primary.timeline &&
      record.primary.timeline != 0 && record.protection == Protection::on) {
    nodes = standbys_ahead(record, standbys, owner->database);
  }
  // The owner is read-only during a dispute, so a standby that is heard late can be compared at leisure.
  if (record.primary.is_disputed && is_at_rest(owner->database)) {
    nodes = standbys_ahead(record, standbys, owner->database);
  }
  for (const auto& [node, position] : standbys) {
    if (owner->forked_standbys.contains(node) || contradicts_owner(record, view.report_of(node)->database)) {
      nodes.insert(node);
    }
  }
  return nodes;
}

NodeSet forked_members(const Record& record) {
  return nodes_where(record.members, [&](const NodeName&, const Member& member) { return member.forked_at != Lsn{}; });
}

std::optional<Obstacle> dispute_obstacle(const View& view) {
  const PrimaryRole& role = view.record.primary;
  const NodeSet forked = role.is_disputed ? forked_members(view.record) : newly_forked(view);
  if (forked.empty()) {
    return std::nullopt;
  }
  std::string text = fmt::format(
      "The primary {} has gone back in time, as after a restore, and has run since. It lacks commits that are on {}, "
      "and may have commits of its own. ",
      role.owner, to_string(forked));
  const auto choice = std::ranges::find_if(forked, [&](const NodeName& node) { return !is_past_saving(view, node); });
  if (choice == forked.end()) {
    text += fmt::format(
        "It has overwritten the WAL there, so dump what you need before those servers are restarted. Then "
        "run efmctl promote -accept-data-loss -target {}.",
        role.owner);
  } else {
    text += fmt::format(
        "Save what you need from the side that you give up. Then keep the other with efmctl promote "
        "-accept-data-loss -target {}, or -target {}.",
        role.owner, *choice);
  }
  return Obstacle{Obstacle::disputed, std::move(text)};
}

// At a promotion PostgreSQL reads the last replayed record again, and does not survive finding another.
bool is_past_saving(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  const Report* owner = view.owner_report();
  return report != nullptr && report->database.wal_overwritten &&
         (owner == nullptr || owner->database.wal.received >= report->database.wal.replayed);
}

bool is_ahead_of_stopped_owner(const View& view, const NodeName& node) {
  const Report* owner = view.owner_report();
  // The agent of an earlier release, which never says that it can start, does not find the end of its WAL either.
  return owner != nullptr && owner->can_start && is_at_rest(owner->database) &&
         standbys_ahead(view.record, own_standbys(view), owner->database).contains(node);
}

Lsn remembered_position(const View& view, const NodeName& node) {
  Lsn furthest{};
  for (const auto& [name, voice] : view.members) {
    if (voice.report->last_write.node == node) {
      furthest = std::max(furthest, voice.report->last_write.position);
    }
  }
  return furthest;
}

std::uint64_t forgotten_wal(const View& view, const Database& database) {
  const Lsn remembered = remembered_position(view, view.record.primary.owner);
  return may_be_inside_record(remembered) ? 0 : wal_distance(database.wal.received, remembered);
}

NodeSet unexamined_standbys(const View& view) {
  return nodes_where(view.record.members, [&](const NodeName& node, const Member& member) {
    const Report* report = view.report_of(node);
    const bool is_known = report != nullptr && report->database.state != ServerState::unknown &&
                          !report->database.is_measuring && !report->database.is_unreadable;
    return member.in_lineage && !is_known;
  });
}

std::string why_behind(const View& view, const Database& database) {
  if (view.record.members.at(view.record.primary.owner).forked_at != Lsn{}) {
    return "its commits were given up for those of its standbys";
  }
  const NodeSet ahead = is_at_rest(database) ? standbys_ahead(view.record, own_standbys(view), database) : NodeSet{};
  if (ahead.empty()) {
    return {};
  }
  return fmt::format("its WAL ends at {} and there is more on {}, so its disk has gone back in time",
                     to_string(database.wal.received), to_string(ahead));
}

bool has_never_followed(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  if (report == nullptr || report->promoted_by_hand) {
    return false;
  }
  const Database& database = report->database;
  const std::uint32_t timeline = view.record.primary.timeline;
  // A standby that was promoted by hand is marked too, but has left this timeline.
  const bool is_former_primary = timeline == 0 || database.wal.timeline < timeline;
  return is_former_primary && database.marked && is_down(database) && database.upstream.empty();
}

std::set<std::string> possible_sole_holders(const View& view, const NodeSet& consulted) {
  const CommitRule& rule = view.record.primary.commit_rule;
  if (rule.count == 0) {
    return {};
  }
  std::set<std::string> holders = rule.outsiders;
  for (const auto& [node, member] : view.record.members) {
    const bool may_count = member.application_name.empty() || counts_towards(rule, member.application_name);
    const bool is_standby = member.has_database && node != view.record.primary.owner;
    if (is_standby && may_count && !consulted.contains(node) && !has_never_followed(view, node)) {
      holders.insert(node);
    }
  }
  // With fewer of them than a commit needs, every commit also reached a standby that was consulted.
  return holders.size() < rule.count ? std::set<std::string>{} : holders;
}

// Nobody is pointed at a candidate until its promotion is complete. But a standby that roams finds it, unless a
// failover has detached it. A planned change detaches none, so one that cascades from the candidate, or missed an
// earlier change, follows at once too.
bool may_candidate_have_commits(const Record& record) {
  const Operation& operation = record.operation.value();
  const auto may_follow = [&](const auto& entry) {
    const auto& [node, member] = entry;
    if (operation.kind == OperationKind::failover) {
      return member.roams && !operation.followers.contains(node);
    }
    return member.roams || member.cascades_from == record.primary.owner || member.must_follow;
  };
  return record.primary.commit_rule.count > 0 && std::ranges::any_of(record.members, may_follow);
}

}  // namespace efm::core
