// A leader's chores: changes of membership, hand-overs, and keeping followers up to date.
#include <algorithm>
#include <utility>

#include "record/driver.h"
#include "record/membership.h"

namespace efm::record {

void Replica::Driver::lead() {
  if (led_term_ != state_.term) {
    led_term_ = state_.term;
    followers_.clear();
    transfer_.reset();
  }
  // Only an entry of its own term shows a leader how much is committed.
  if (state_.term_at(state_.last_index()) != state_.term) {
    engine_->submit({.term = state_.term}, now_);
  }
  // A sole voter commits each change at once, so there may be several.
  while (is_ready() && change_membership()) {
  }
  if (is_ready()) {
    hand_over_if_due();
  }
  hurry_followers();
}

bool Replica::Driver::change_membership() {
  const Members* wanted = wanted_members();
  if (wanted == nullptr || *wanted == state_.snapshot.members || is_in_flight(Entry::Kind::members)) {
    return false;
  }
  std::optional<Members> next = next_membership(state_.snapshot.members, *wanted, options_.id, members_in_step());
  if (next) {
    engine_->submit({.term = state_.term, .kind = Entry::Kind::members, .members = std::move(*next)}, now_);
  }
  return next.has_value();
}

void Replica::Driver::hand_over_if_due() {
  const Members* wanted = wanted_members();
  const bool must_leave = wanted != nullptr && !is_voter(*wanted, options_.id);
  const bool is_asked = transfer_ && now_ < transfer_->until;
  if ((!must_leave && !is_asked) || !state_.uncommitted.empty() || now_ < next_hand_over_) {
    return;
  }
  for (const NodeId id : members_in_step()) {
    const bool is_successor = (is_asked && id == transfer_->to) || (must_leave && is_voter(*wanted, id));
    if (is_successor && id != options_.id && is_voter(state_.snapshot.members, id)) {
      engine_->hand_over(id, now_);
      transfer_.reset();
      // A hand-over that fails blocks proposals for an election timeout. Leave them most of the time.
      next_hand_over_ = now_ + 3 * pace_.election_timeout();
      return;
    }
  }
}

// libraft leaves news of a commit to the next heartbeat, and new entries too once it has doubted a follower.
void Replica::Driver::hurry_followers() {
  const Snapshot& snapshot = state_.snapshot;
  std::map<NodeId, Follower> current;
  for (const Member& member : state_.latest_members()) {
    if (member.id == options_.id) {
      continue;
    }
    Follower& follower = current[member.id] = followers_[member.id];
    for (const Addressed& addressed : outbox_) {
      const auto* append = std::get_if<Append>(&addressed.message.body);
      if (addressed.to == member.id && addressed.message.term == state_.term && append != nullptr) {
        note_sent(follower, *append);
      }
    }
    const Index match = engine_->match_index(member.id);
    const bool lacks_entries = follower.sent_index < state_.last_index();
    if (match >= snapshot.index && (lacks_entries || follower.sent_commit_index < snapshot.index)) {
      Append append{match, state_.term_at(match), snapshot.index};
      while (lacks_entries && append.last_index() < state_.last_index()) {
        append.entries.push_back(state_.uncommitted[append.last_index() - snapshot.index]);
      }
      note_sent(follower, append);
      outbox_.push_back({member.id, {state_.term, std::move(append)}});
    }
  }
  followers_ = std::move(current);
}

void Replica::Driver::note_sent(Follower& follower, const Append& append) {
  follower.sent_index = std::max(follower.sent_index, append.last_index());
  follower.sent_commit_index = std::max(follower.sent_commit_index, append.commit_index);
}

}  // namespace efm::record
