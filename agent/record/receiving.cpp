// What a replica does with each kind of message before libraft sees it.
#include <algorithm>
#include <utility>

#include "record/driver.h"
#include "record/membership.h"

namespace efm::record {

// Whether to listen to a node that speaks as the leader of `term`.
bool Replica::Driver::accept_leader(NodeId from, Term term) {
  if (term < state_.term) {
    // libraft's own answer holds an uninitialised index, which the sender may believe if it leads again by then.
    outbox_.push_back({from, {state_.term, AppendReply{}}});
    return false;
  }
  if (term == state_.term && engine_->is_leader()) {
    return false;
  }
  leader_ = {from, term, now_};
  return true;
}

void Replica::Driver::handle(NodeId from, Term term, Append append) {
  if (!accept_leader(from, term)) {
    return;
  }
  // libraft records a membership at the right index only if it is first in its message, and must learn that the one
  // before is committed before it sees the next. So it gets a bare heartbeat, then each entry by itself.
  Append piece{append.previous_index, append.previous_term, append.commit_index};
  const std::size_t first_reply = outbox_.size();
  append_piece(from, term, piece);
  for (Entry& entry : append.entries) {
    if (outbox_.size() == first_reply || std::get<AppendReply>(outbox_.back().message.body).rejected != 0) {
      break;
    }
    outbox_.resize(first_reply);
    const Term entry_term = entry.term;
    piece.entries.push_back(std::move(entry));
    append_piece(from, term, piece);
    piece = {piece.last_index(), entry_term, append.commit_index};
  }
}

void Replica::Driver::append_piece(NodeId from, Term term, const Append& piece) {
  // Below the snapshot libraft would refuse, or lower its commit index. Any current leader holds all of that.
  const Snapshot& snapshot = state_.snapshot;
  const bool is_covered = piece.previous_index < snapshot.index;
  engine_->receive(from, {term, is_covered ? Append{snapshot.index, snapshot.term} : piece}, now_);
}

void Replica::Driver::handle(NodeId from, Term term, Snapshot snapshot) {
  if (accept_leader(from, term)) {
    engine_->receive(from, {term, std::move(snapshot)}, now_);
  }
}

void Replica::Driver::handle(NodeId from, Term term, AppendReply reply) {
  const auto follower = followers_.find(from);
  if (term == state_.term && follower != followers_.end()) {
    follower->second.answered_at = now_;
  }
  // A late refusal would make libraft go back behind what the follower has confirmed since.
  if (term == state_.term && reply.rejected != 0 && reply.last_index < engine_->match_index(from)) {
    return;
  }
  engine_->receive(from, {term, reply}, now_);
}

void Replica::Driver::handle(NodeId from, Term term, VoteRequest request) {
  // libraft stands by a silent leader until its own timer fires, or for ever if it has no vote.
  request.overrides_leader = request.overrides_leader || !live_leader();
  if (request.overrides_leader && !engine_->is_leader() && !is_voter(state_.latest_members(), options_.id)) {
    vote_as_non_voter(from, term, request);
  } else {
    engine_->receive(from, {term, request}, now_);
  }
}

// Whoever asks counts us as a voter: we missed our promotion, and the election may need us. libraft would refuse.
void Replica::Driver::vote_as_non_voter(NodeId candidate, Term term, const VoteRequest& request) {
  // A node is promoted only once it holds the log. If we hold none, we have lost it, and our earlier votes with it.
  if (state_.snapshot.index == 0) {
    return;
  }
  const Index last_index = state_.last_index();
  const bool is_free =
      term > state_.term || (term == state_.term && (state_.voted_for == NodeId{} || state_.voted_for == candidate));
  const bool granted =
      is_free && std::pair(request.last_term, request.last_index) >= std::pair(state_.term_at(last_index), last_index);
  if (granted && !request.pre_vote) {
    state_.term = term;
    state_.voted_for = candidate;
    restart_engine();
  }
  outbox_.push_back({candidate, {std::max(term, state_.term), VoteReply{granted, request.pre_vote}}});
}

void Replica::Driver::handle(NodeId from, Term term, VoteReply reply) {
  // In any other role libraft reads the wrong member of a union.
  if (engine_->is_candidate()) {
    engine_->receive(from, {term, reply}, now_);
  }
}

void Replica::Driver::handle(NodeId from, Term term, TakeOver request) {
  if (term == state_.term) {
    engine_->receive(from, {term, request}, now_);
  }
}

}  // namespace efm::record
