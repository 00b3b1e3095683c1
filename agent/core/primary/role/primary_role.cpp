#include "core/primary/role/primary_role.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "core/cluster/node.h"
#include "core/model/commit_rule.h"
#include "core/primary/announcements.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/role/disputes.h"

namespace efm::core {
namespace {

constexpr std::size_t max_outsiders = 64;

NodeSet writable_members(const View& view) {
  return nodes_where(view.members, [&](const NodeName&, const Voice& voice) {
    return is_running_primary(voice.report->database) && !is_foreign(view.record, voice.report->database);
  });
}

// Of the writable databases in a new cluster, the ones that the standbys can have come from.
NodeSet plausible_primaries(const View& view) {
  std::set<std::uint64_t> standby_ids;
  for (const auto& [node, voice] : view.members) {
    if (is_running_standby(voice.report->database)) {
      standby_ids.insert(voice.report->database.system_id);
    }
  }
  NodeSet nodes = writable_members(view);
  std::erase_if(nodes, [&](const NodeName& node) {
    return !standby_ids.empty() && !standby_ids.contains(view.report_of(node)->database.system_id);
  });
  if (nodes.size() > 1) {
    std::erase_if(nodes, [&](const NodeName& node) { return view.report_of(node)->database.senders.empty(); });
  }
  return nodes;
}

// The one database that the DBA has promoted during a pause, in place of an owner that reports having stepped down.
std::optional<NodeName> successor_by_hand(const View& view) {
  const NodeSet promoted = view.record.protection == Protection::on ? NodeSet{} : promoted_by_hand(view);
  if (promoted.size() != 1 || !has_made_way_for(view, *promoted.begin()) || is_replacement_running(view)) {
    return std::nullopt;
  }
  const Report* report = view.report_of(*promoted.begin());
  return report != nullptr && is_running_primary(report->database) ? std::optional{*promoted.begin()} : std::nullopt;
}

// The DBA has restored the owner to a point in time, so its standbys' WAL may no longer be a part of its own.
bool has_changed_timeline(const View& view) {
  const PrimaryRole& role = view.record.primary;
  if (!is_owner_writable(view) || role.timeline == 0 || !newly_forked(view).empty()) {
    return false;
  }
  const Database& database = view.owner_report()->database;
  if (database.wal.timeline > role.timeline) {
    return !role.is_disputed || is_hands_off(view.record);
  }
  return database.wal.timeline < role.timeline && !role.is_disputed &&
         standbys_ahead(view.record, own_standbys(view), database).empty();
}

bool has_everyone_looked(const View& view) {
  const bool someone_is_joining = std::ranges::any_of(
      view.applicants, [&](const auto& applicant) { return view.record.allowed.contains(applicant.first); });
  return !someone_is_joining && std::ranges::all_of(view.members, [](const auto& voice) {
    const Report& report = *voice.second.report;
    return report.role == Role::witness || report.database.state != ServerState::unknown;
  });
}

NodeName find_cascade_source(const View& view, const NodeName& node, const Database& database) {
  for (const auto& [source, voice] : view.members) {
    const auto& senders = voice.report->database.senders;
    const bool feeds_it =
        database.upstream == source || std::ranges::find(senders, node, &WalSender::client_address) != senders.end();
    if (source != node && source != view.record.primary.owner && feeds_it) {
      return source;
    }
  }
  return {};
}

// A primary that may not have heard of its adoption would write on beside a successor, so it must have none.
bool awaits_confirmation(const View& view) {
  return is_owner_writable(view) && view.owner_report()->version < view.record.protection_version;
}

void review_lineage(const View& view, const NodeName& node, const Report& report, Member& member) {
  const Database& database = report.database;
  // A suspended primary is marked too, and has yet to learn that it was replaced. A standby that its agent is
  // promoting is detached.
  const bool is_attached_standby = database.in_recovery && !database.detached;
  const bool has_given_way = !is_leaving_recovery(database) && (database.marked || is_attached_standby);
  // While it still sees an operation, an agent does not tell of a start that it has yet to call off.
  const bool is_informed = knows_of_owner(view, node) && report.version >= view.record.version;
  const bool knows_its_place = is_informed && !report.promoted_by_hand && has_given_way;
  member.was_replaced = member.was_replaced && (!knows_its_place || !view.record.members.at(node).was_replaced);
  if (member.forked_at != Lsn{}) {
    return;
  }
  const bool must_rejoin = database.marked || database.rebuilding || report.diverged;
  if (must_rejoin || is_running_primary(database) || is_foreign(view.record, database)) {
    member.in_lineage = false;
    return;
  }
  if (!report.follows_promotions) {
    member.must_follow = false;
  }
  if (!is_owner_writable(view) || !is_running_standby(database)) {
    return;
  }
  const std::uint32_t timeline = view.owner_report()->database.wal.timeline;
  if (database.wal.timeline > timeline) {
    member.in_lineage = false;
  } else if (database.wal.timeline == timeline && database.streaming && !awaits_confirmation(view)) {
    // Two promotions can take one timeline, so its number says nothing of WAL that comes through a standby.
    const Member* feeder = find_member(view.record, find_cascade_source(view, node, database));
    member.in_lineage = database.upstream == view.record.primary.owner || feeder == nullptr || feeder->in_lineage;
    member.must_follow = member.must_follow && database.upstream != view.record.primary.owner;
    member.cascades_from = member.must_follow ? NodeName{} : find_cascade_source(view, node, database);
    member.roams =
        database.has_host_list || (database.upstream != view.record.primary.owner && member.cascades_from.empty());
  }
}

bool belongs_on_priority_list(const Record& record, const NodeName& node, const Report* report) {
  const Member* member = find_member(record, node);
  const bool is_standby = member != nullptr && member->in_lineage && node != record.primary.owner;
  if (!is_standby || member->presence != Presence::present || !is_in_service(record, node)) {
    return false;
  }
  const auto wish = record.primary.wishes.find(node);
  if (wish != record.primary.wishes.end() && wish->second == 0) {
    return false;
  }
  // A standby that this coordinator has yet to hear keeps its place, or its lack of one.
  if (report == nullptr) {
    return is_on_priority_list(record, node);
  }
  const bool is_wished_for = wish != record.primary.wishes.end();
  return report->role == Role::standby && (is_wished_for || (report->promotable && !report->database.delayed));
}

bool is_member_name(const Record& record, const std::string& application_name) {
  return std::ranges::any_of(record.members,
                             [&](const auto& member) { return member.second.application_name == application_name; });
}

}  // namespace

void adopt_primary(const View& view, Draft& draft) {
  if (view.record.primary.owner.empty() && has_everyone_looked(view)) {
    if (const NodeSet found = plausible_primaries(view); found.size() == 1) {
      adopt(view, draft, *found.begin());
    } else if (const NodeSet writable = writable_members(view); !writable.empty()) {
      draft.activity = fmt::format("Cannot tell which database is the primary; writable: {}.", to_string(writable));
    }
  } else if (const auto successor = successor_by_hand(view)) {
    if (view.owner_report()->holds_vip) {
      draft.activity = fmt::format("{} is adopted as the primary once {} has released the virtual IP.", *successor,
                                   view.record.primary.owner);
    } else {
      adopt(view, draft, *successor);
    }
  } else if (has_changed_timeline(view)) {
    adopt(view, draft, view.record.primary.owner);
  }
}

void adopt(const View& view, Draft& draft, const NodeName& node) {
  if (draft.next.primary.is_disputed && draft.next.members.at(node).forked_at != Lsn{}) {
    side_with_forked(view, draft.next, node);
  }
  give_up_hand_promotions(view, draft.next, node);
  give_role(draft.next, node);
  draft.next.primary.system_id = view.report_of(node)->database.system_id;
  draft.next.primary.commit_rule = {};
  for (auto& [name, member] : draft.next.members) {
    member.in_lineage = false;
    member.must_follow = false;
  }
  // It writes already, and heeds neither lease nor watchdog until it has this record.
  draft.next.protection_version = draft.next.version;
  draft.next.resets.watchdogs.erase(node);
  draft.events.push_back(announce::primary_adopted(node));
}

void review_standbys(const View& view, Draft& draft) {
  Record& next = draft.next;
  PrimaryRole& role = next.primary;
  for (const auto& [node, voice] : view.members) {
    const auto member = next.members.find(node);
    if (member == next.members.end() || !member->second.has_database) {
      continue;
    }
    // The agents must not list a name under which a stranger could acknowledge commits.
    if (view.settings.synchronous_mode != SynchronousMode::unmanaged && voice.report->database.has_default_name) {
      member->second.application_name.clear();
    } else if (!voice.report->database.application_name.empty()) {
      member->second.application_name = voice.report->database.application_name;
    }
    member->second.site = voice.report->site;
    if (voice.report->database.state == ServerState::running) {
      member->second.has_guard = voice.report->database.has_guard;
    }
    if (node != role.owner) {
      review_lineage(view, node, *voice.report, member->second);
    }
  }
  if (is_owner_writable(view)) {
    role.logical_slots = view.owner_report()->database.logical_slots;
    role.timeline = role.timeline != 0 ? role.timeline : view.owner_report()->database.wal.timeline;
  }
  if (const Member* returning = find_member(next, role.returning); returning == nullptr || returning->in_lineage) {
    role.returning.clear();
    role.settings_source.clear();
  }

  std::erase_if(role.priority, [&](const NodeName& node) {
    const Report* report = view.report_of(node);
    const Member* member = find_member(next, node);
    // Outside the lineage it cannot be promoted, so it may keep its place for when it counts again.
    const bool is_waiting = awaits_confirmation(view) && report != nullptr && member != nullptr && !member->in_lineage;
    return !is_waiting && !belongs_on_priority_list(next, node, report);
  });
  for (const auto& [node, voice] : view.members) {
    if (!is_on_priority_list(next, node) && belongs_on_priority_list(next, node, voice.report)) {
      place_on_priority_list(role, node);
    }
  }
  std::erase_if(role.wishes, [&](const auto& wish) { return !next.allowed.contains(wish.first); });
}

void review_commit_rule(const View& view, Draft& draft) {
  if (!is_owner_writable(view)) {
    return;
  }
  const Report& owner = *view.owner_report();
  const Lsn position = owner.database.wal.received;
  const CommitRule& old = view.record.primary.commit_rule;

  CommitRule rule = parse_commit_rule(owner.database.synchronous_standby_names);
  rule.count = std::min(rule.count, owner.wanted_acknowledgements.value_or(rule.count));
  if (rule.count == 0) {
    draft.next.primary.commit_rule = {};
    return;
  }
  // Earlier commits may have gone to fewer or other standbys than the new rule makes an election consult.
  const bool is_new_rule = old.count > 0 && (rule.count > old.count || rule.names != old.names);
  rule.floor = is_new_rule ? position : std::min(old.floor, position);

  if (rule.names == old.names) {
    rule.outsiders = draft.next.primary.commit_rule.outsiders;
  }
  for (const WalSender& sender : owner.database.senders) {
    if (sender.sync_state != "async" && rule.outsiders.size() < max_outsiders) {
      rule.outsiders.insert(sender.application_name);
    }
  }
  std::erase_if(rule.outsiders, [&](const std::string& name) { return is_member_name(draft.next, name); });
  draft.next.primary.commit_rule = std::move(rule);
}

void give_role(Record& next, const NodeName& node) {
  PrimaryRole& role = next.primary;
  if (const auto replaced = next.members.find(role.owner); replaced != next.members.end()) {
    replaced->second.was_replaced = true;
  }
  role.owner = node;
  role.epoch = raise_epoch(next);
  role.timeline = 0;
  role.other_system_id = 0;
  role.is_disputed = false;
  role.promoted_by_hand.erase(node);
  role.declined.clear();
  role.returning.clear();
  std::erase(role.priority, node);

  Member& member = next.members.at(node);
  member.in_lineage = false;
  member.must_follow = false;
  member.roams = false;
  member.was_replaced = false;
  member.forked_at = {};
  member.cascades_from.clear();
}

void place_on_priority_list(PrimaryRole& role, const NodeName& node) {
  std::erase(role.priority, node);
  const auto wish = role.wishes.find(node);
  const std::size_t place = wish == role.wishes.end() ? role.priority.size() : wish->second - 1;
  role.priority.insert(role.priority.begin() + static_cast<std::ptrdiff_t>(std::min(place, role.priority.size())),
                       node);
}

}  // namespace efm::core
