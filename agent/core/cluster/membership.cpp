#include "core/cluster/membership.h"

#include <algorithm>

#include "core/cluster/announcements.h"
#include "core/cluster/node.h"

namespace efm::core {
namespace {

// Two voters let the primary outlive either agent, and let the two agree on a failed database.
constexpr std::size_t fewest_voters_after_clean_stop = 2;

// The members that are heard and have not said goodbye.
NodeSet attending(const View& view, const Record& record) {
  return nodes_where(record.members, [&](const NodeName& node, const Member& member) {
    return view.members.contains(node) && member.presence != Presence::departed;
  });
}

// Whether the voters that would remain could still commit.
bool can_spare_vote(const View& view, const NodeName& node) {
  NodeSet remaining = view.record.voters;
  remaining.erase(node);
  NodeSet responsive = attending(view, view.record);
  std::erase_if(responsive, [&](const NodeName& voter) { return view.members.at(voter).late; });
  return is_majority(responsive, remaining);
}

bool should_give_up_vote(const View& view, const NodeName& node) {
  const Record& record = view.record;
  if (!record.voters.contains(node) || !can_spare_vote(view, node)) {
    return false;
  }
  const Report* report = view.report_of(node);
  const auto applicant = view.applicants.find(node);
  const bool has_lost_its_state = applicant != view.applicants.end() && report == nullptr;
  if (!is_in_service(record, node) || has_lost_its_state) {
    return true;
  }
  return report != nullptr && report->leaving && node != record.primary.owner &&
         record.voters.size() > fewest_voters_after_clean_stop;
}

bool is_up_to_date(const View& view, const Voice& voice) {
  return !voice.late && !voice.report->leaving && voice.report->version == view.record.version;
}

bool should_vote(const View& view, const NodeName& node, const Voice& voice) {
  const Record& record = view.record;
  // A voter that the primary does not hear would only raise the number of promises that it needs.
  const Report* owner = view.owner_report();
  const bool is_heard_by_owner = owner == nullptr || !owner->silent.contains(node);
  const bool has_room = !record.voters.contains(node) && record.voters.size() < max_voters;
  return has_room && is_in_service(record, node) && is_heard_by_owner && is_up_to_date(view, voice);
}

void replace_voters(Record& next, NodeSet voters) {
  const auto is_holder = [&](const NodeName& node, const Member&) { return owns_anything(next, node); };
  FormerVoters former{next.voters, next.version, nodes_where(next.members, is_holder)};
  // An earlier entry for the same set is merged into this one, which keeps the list short.
  for (const FormerVoters& earlier : next.former_voters) {
    if (earlier.voters == former.voters) {
      former.holders.insert(earlier.holders.begin(), earlier.holders.end());
    }
  }
  std::erase_if(next.former_voters, [&](const FormerVoters& earlier) { return earlier.voters == former.voters; });
  next.former_voters.push_back(std::move(former));
  next.voters = std::move(voters);
}

void change_one_voter(const View& view, Record& next) {
  NodeSet voters = view.record.voters;
  for (const NodeName& node : view.record.voters) {
    // Raft never settles on a new voter that died at once, so removing a voter that is gone does not wait for that.
    const bool is_gone = !view.record.allowed.contains(node) || view.report_of(node) == nullptr;
    if ((view.consensus.settled || is_gone) && should_give_up_vote(view, node)) {
      voters.erase(node);
      replace_voters(next, voters);
      return;
    }
  }
  for (const auto& [node, voice] : view.members) {
    if (view.consensus.settled && should_vote(view, node, voice)) {
      voters.insert(node);
      replace_voters(next, voters);
      return;
    }
  }
}

void admit(const View& view, Draft& draft, const NodeName& node, const Voice& voice) {
  const Record& record = view.record;
  const bool id_is_taken =
      std::ranges::any_of(draft.next.members, [&](const auto& member) { return member.second.id == voice.id; });
  if (!draft.next.allowed.contains(node) || voice.report->leaving || id_is_taken) {
    return;
  }
  Member member{.id = voice.id, .port = voice.port, .has_database = voice.report->role != Role::witness};
  if (const Member* earlier = find_member(draft.next, node)) {
    // A node that has lost its state has forgotten its votes, so it leaves Raft before it joins again.
    if (record.voters.contains(node) || !view.consensus.settled || !is_silent(view, node)) {
      return;
    }
    member.revoked_at = earlier->revoked_at;
    member.must_follow = earlier->must_follow;
    member.was_replaced = earlier->was_replaced;
    member.forked_at = earlier->forked_at;
  } else if (draft.next.members.size() >= max_members) {
    return;
  }
  // A node that was forgotten may still go by a record in which it owns what has since been taken from it.
  if (voice.report->version != 0) {
    member.revoked_at = draft.next.epoch;
    member.was_replaced = member.has_database;
  }
  draft.next.members[node] = member;
  draft.events.push_back(announce::agent_joined(node));
}

void note_missing(const View& view, Draft& draft, const NodeName& node, Member& member) {
  const Findings findings = findings_on(view, node);
  if (member.has_database && !findings.pending.empty()) {
    return;
  }
  member.presence = Presence::missing;
  // The primary's absence is announced with what is done about it.
  if (node == view.record.primary.owner || node == draft.next.primary.owner) {
    return;
  }
  if (!member.has_database) {
    draft.events.push_back(announce::witness_lost(node));
  } else if (!findings.answering.empty()) {
    draft.events.push_back(announce::standby_agent_lost(node));
  } else {
    draft.events.push_back(announce::standby_lost(node));
    draft.hooks.push_back({HookKind::detach, node});
  }
}

void note_leaving(const View& view, Draft& draft, const NodeName& node, Member& member) {
  const bool is_owner = node == draft.next.primary.owner;
  // Once that is recorded, it exits. So its vote is dealt with first, and so is an operation that needs it.
  if (should_give_up_vote(view, node) || !view.consensus.settled || (is_owner && draft.next.operation)) {
    return;
  }
  member.presence = Presence::departed;
  draft.events.push_back(announce::agent_exited(node, is_owner));
}

void note_returned(Draft& draft, const NodeName& node, Member& member, const Report& report) {
  if (member.presence == Presence::missing && (report.role == Role::standby || report.role == Role::primary)) {
    draft.hooks.push_back({.kind = HookKind::attach, .node = node, .is_primary = node == draft.next.primary.owner});
  }
  member.presence = Presence::present;
  draft.events.push_back(announce::agent_returned(node));
}

std::size_t count_present(const Record& record) {
  return static_cast<std::size_t>(std::ranges::count_if(
      record.members, [](const auto& member) { return member.second.presence == Presence::present; }));
}

bool needs_waiver(const View& view, const Record& next) {
  if (is_hands_off(next) || is_owner_on_leave(next, view.settings)) {
    return true;
  }
  // Clean stops must not cost the primary its lease.
  const bool has_departed_voter = std::ranges::any_of(
      next.voters, [&](const NodeName& voter) { return next.members.at(voter).presence == Presence::departed; });
  return has_departed_voter && !is_half(attending(view, next), next.voters);
}

}  // namespace

bool is_owner_on_leave(const Record& record, const Settings& settings) {
  const Member* owner = find_member(record, record.primary.owner);
  const bool is_expected_back =
      !settings.primary_shutdown_as_failure || record.planned.to_start.contains(record.primary.owner);
  return owner != nullptr && owner->presence == Presence::departed && is_expected_back;
}

void review_members(const View& view, Draft& draft) {
  Record& next = draft.next;
  for (const auto& [node, voice] : view.members) {
    next.members.at(node).port = voice.port;
    next.members.at(node).networks = voice.report->networks;
    next.members.at(node).has_database = voice.report->role != Role::witness;
    if (voice.report->services) {
      next.members.at(node).alias = voice.report->services->alias;
    }
  }
  for (const auto& [node, voice] : view.applicants) {
    admit(view, draft, node, voice);
  }
  if (!view.consensus.settled || next.operation) {
    return;
  }
  std::erase_if(next.members, [&](const auto& member) {
    const NodeName& node = member.first;
    return !next.allowed.contains(node) && !next.voters.contains(node) && !owns_anything(next, node) &&
           node != view.settings.self;
  });
}

void review_presence(const View& view, Draft& draft) {
  Record& next = draft.next;
  // stop-cluster is over once the agents that it named are gone: a coordinator exists, so a majority is back.
  const bool is_stopping =
      std::ranges::any_of(view.members, [&](const auto& voice) { return next.stopping.contains(voice.second.run); });
  if (is_stopping) {
    return;
  }
  next.stopping.clear();

  for (auto& [node, member] : next.members) {
    const Member* committed = find_member(view.record, node);
    if (committed == nullptr || committed->id != member.id) {
      continue;
    }
    const Report* report = view.report_of(node);
    if (report == nullptr) {
      if (member.presence == Presence::present && is_silent(view, node)) {
        note_missing(view, draft, node, member);
      }
    } else if (report->leaving) {
      if (member.presence != Presence::departed) {
        note_leaving(view, draft, node, member);
      }
    } else if (member.presence != Presence::present) {
      note_returned(draft, node, member, *report);
    }
  }
  if (count_present(view.record) >= 3 && count_present(next) < 3) {
    draft.events.push_back(announce::too_few_nodes(count_present(next)));
  }
}

void review_voters(const View& view, Draft& draft) {
  Record& next = draft.next;
  if (!next.operation && next.stopping.empty()) {
    change_one_voter(view, next);
  }
  for (FormerVoters& former : next.former_voters) {
    std::erase_if(former.holders, [&](const NodeName& holder) {
      const Report* report = view.report_of(holder);
      return !owns_anything(next, holder) || (report != nullptr && report->lease_version >= former.replaced_in);
    });
  }
  std::erase_if(next.former_voters, [](const FormerVoters& former) { return former.holders.empty(); });
}

void review_protection(const View& view, Draft& draft, const Stopwatch& without_successor) {
  Record& next = draft.next;
  if (next.operation) {
    return;
  }
  const Report* owner = view.owner_report();
  const bool owner_knows =
      next.primary.owner.empty() || (owner != nullptr && owner->lease_version >= next.protection_version);

  // A standby that was promoted by hand just before the pause ended must be seen while it can still be adopted.
  const bool has_no_successor = without_successor.has_run(2 * view.settings.local_period, view.now);
  const bool is_role_clear = next.primary.owner.empty() || is_owner_writable(view) || has_no_successor;
  const Protection protection =
      next_protection(next.protection, needs_waiver(view, next), owner_knows && is_role_clear);
  if (protection != next.protection) {
    next.protection = protection;
    next.protection_version = next.version;
  }
}

std::optional<NodeId> better_coordinator(const View& view) {
  const Record& record = view.record;
  const Report& own = *view.report_of(view.settings.self);
  // Off the primary's node, a failover need not wait for an election.
  const bool should_hand_over = view.is_owner() || own.leaving || !record.allowed.contains(view.settings.self);
  if (!should_hand_over || record.operation || !record.stopping.empty()) {
    return std::nullopt;
  }

  // The less likely a node is to be promoted, the longer it can stay coordinator.
  const auto& priority = record.primary.priority;
  std::optional<NodeId> best;
  auto best_rank = priority.begin();
  for (const auto& [node, voice] : view.members) {
    const bool is_other = node != view.settings.self && node != record.primary.owner;
    const bool may_lead = record.voters.contains(node) && record.allowed.contains(node) && is_up_to_date(view, voice);
    const bool is_fit = is_other && may_lead && std::ranges::includes(own.silent, voice.report->silent);
    const auto rank = std::ranges::find(priority, node);
    if (is_fit && (!best || rank > best_rank)) {
      best = voice.id;
      best_rank = rank;
    }
  }
  return best;
}

}  // namespace efm::core
