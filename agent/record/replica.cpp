#include "record/replica.h"

#include <algorithm>
#include <map>
#include <stdexcept>
#include <tuple>
#include <utility>

#include "record/encoding.h"
#include "record/engine.h"
#include "record/membership.h"

namespace efm::record {

// Screens what reaches libraft, whose defects are named where they are avoided, and does a leader's chores.
class Replica::Driver {
 public:
  Driver(const Options& options, Storage& storage, Instant now)
      : options_(options), storage_(storage), state_(storage.load()), saved_(state_), now_(now) {
    if (options.id == NodeId{} || options.election_timeout < Duration{heartbeats_per_election_timeout}) {
      throw std::invalid_argument("a replica needs an id other than 0 and an election timeout of at least 3ms");
    }
    restart_engine();
  }

  Driver& at(Instant now) {
    now_ = std::max(now_, now);
    return *this;
  }

  bool found(std::string value) {
    if (state_.term > 0 || value.size() > max_value_size) {
      return false;
    }
    state_.term = 1;
    state_.snapshot = {.index = 1,
                       .term = 1,
                       .committed = {1, std::move(value)},
                       .members_index = 1,
                       .members = {{options_.id, true}}};
    restart_engine();
    return true;
  }

  void receive(NodeId from, std::string_view bytes) {
    std::optional<Message> message = decode_message(bytes);
    if (!message || from == NodeId{} || from == options_.id) {
      return;
    }
    if (message->generation != state_.generation) {
      meet_other_generation(from, *message);
    } else if (!is_sealed()) {
      std::visit([&](auto& body) { handle(from, message->term, std::move(body)); }, message->body);
    }
  }

  void tick() {
    if (now_ < next_timeout() || is_sealed()) {
      return;
    }
    if (is_sole_voter() && !engine_->is_leader()) {
      restart_engine();
    } else {
      engine_->time_out(now_);
    }
  }

  Instant next_timeout() const { return is_sealed() ? now_ + options_.election_timeout : engine_->next_timeout(); }

  bool propose(std::string value, Index based_on) {
    if (!is_ready() || is_in_flight(Entry::Kind::value) || based_on != state_.snapshot.committed.index ||
        value.size() > max_value_size) {
      return false;
    }
    engine_->submit({.term = state_.term, .kind = Entry::Kind::value, .value = std::move(value)}, now_);
    return true;
  }

  void set_members(Members wanted, Index based_on) {
    // An index that this log has not reached is from an earlier generation.
    if (wanted_ && based_on < wanted_->based_on && wanted_->based_on <= state_.snapshot.committed.index) {
      return;
    }
    std::erase_if(wanted, [](const Member& member) { return member.id == NodeId{}; });
    std::ranges::sort(wanted, {}, &Member::id);
    const auto is_same_node = [](const Member& one, const Member& other) { return one.id == other.id; };
    wanted.erase(std::unique(wanted.begin(), wanted.end(), is_same_node), wanted.end());
    wanted_ = {std::move(wanted), based_on};
  }

  void transfer_leadership(NodeId to) {
    if (engine_->is_leader()) {
      transfer_ = {to, now_ + options_.election_timeout};
    }
  }

  void change_seal(const SealChange& change) {
    if (change.generation == state_.generation && change.from == state_.seal && state_.snapshot.index > 0) {
      state_.seal = change.to;
      leader_.reset();
      outbox_.clear();
      restart_engine();
    }
  }

  bool recover(Recovery recovery) {
    std::ranges::sort(recovery.members, {}, &Member::id);
    if (!is_sealed() || recovery.seal != state_.seal || recovery.generation <= state_.generation ||
        recovery.value.size() > max_value_size || std::ranges::count(recovery.members, true, &Member::voter) == 0) {
      return false;
    }
    const Index index = state_.last_index() + 1;
    enter_generation(recovery.generation,
                     {index, state_.term + 1, {index, std::move(recovery.value)}, index, std::move(recovery.members)});
    for (const Member& member : state_.snapshot.members) {
      if (member.id != options_.id) {
        outbox_.push_back({member.id, {state_.snapshot.term, state_.snapshot}});
      }
    }
    return true;
  }

  Output flush() {
    if (engine_->is_leader() && !is_sealed()) {
      lead();
    }
    if (state_ != saved_) {
      storage_.save(state_);
      saved_ = state_;
    }
    Output output;
    for (Addressed& addressed : std::exchange(outbox_, {})) {
      addressed.message.generation = state_.generation;
      output.messages.push_back({addressed.to, encode(addressed.message)});
    }
    if (committed().index > handed_out_) {
      handed_out_ = committed().index;
      output.committed = committed();
    }
    if (Status current = status(); current != reported_) {
      reported_ = current;
      output.status = std::move(current);
    }
    return output;
  }

  const Committed& committed() const { return saved_.snapshot.committed; }
  Generation generation() const { return saved_.generation; }

 private:
  struct Wanted {
    Members members;
    Index based_on = 0;
  };

  struct Transfer {
    NodeId to{};
    Instant until;
  };

  struct Contact {
    NodeId id{};
    Term term = 0;
    Instant at;
  };

  // What we know of a follower in the term that we lead.
  struct Follower {
    std::optional<Instant> answered_at;
    Index sent_index = 0;
    Index sent_commit_index = 0;
  };

  void restart_engine() {
    engine_.reset();
    // libraft lets a sole voter lead without an election, in whatever term it finds. Give it one of its own.
    if (is_sole_voter()) {
      state_.term += 1;
      state_.voted_for = options_.id;
    }
    options_.seed += 1;
    engine_.emplace(options_, state_, outbox_, now_);
  }

  // Generations.

  // The whole state is replaced in one write. This node has cast no vote in that generation, so it forgets none.
  void enter_generation(Generation generation, Snapshot snapshot) {
    engine_.reset();
    const Term term = snapshot.term;
    state_ = {.term = term, .snapshot = std::move(snapshot), .generation = generation};
    outbox_.clear();
    handed_out_ = 0;
    leader_.reset();
    wanted_.reset();
    led_term_ = 0;
    restart_engine();
  }

  // A snapshot holds only what is committed, so it will do from any node. The one that is behind asks by speaking.
  void meet_other_generation(NodeId from, Message& message) {
    auto* snapshot = std::get_if<Snapshot>(&message.body);
    if (message.generation < state_.generation) {
      outbox_.push_back({from, {state_.snapshot.term, state_.snapshot}});
    } else if (snapshot != nullptr) {
      enter_generation(message.generation, std::move(*snapshot));
    } else {
      outbox_.push_back({from, {message.term, AppendReply{}}});
    }
  }

  bool is_sealed() const { return state_.seal != Seal{}; }

  // Receiving.

  // Whether to listen to a node that speaks as the leader of `term`.
  bool accept_leader(NodeId from, Term term) {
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

  void handle(NodeId from, Term term, Append append) {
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

  void append_piece(NodeId from, Term term, const Append& piece) {
    // Below the snapshot libraft would refuse, or lower its commit index. Any current leader holds all of that.
    const Snapshot& snapshot = state_.snapshot;
    const bool is_covered = piece.previous_index < snapshot.index;
    engine_->receive(from, {term, is_covered ? Append{snapshot.index, snapshot.term} : piece}, now_);
  }

  void handle(NodeId from, Term term, Snapshot snapshot) {
    if (accept_leader(from, term)) {
      engine_->receive(from, {term, std::move(snapshot)}, now_);
    }
  }

  void handle(NodeId from, Term term, AppendReply reply) {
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

  void handle(NodeId from, Term term, VoteRequest request) {
    // libraft stands by a silent leader until its own timer fires, or for ever if it has no vote.
    request.overrides_leader = request.overrides_leader || !live_leader();
    if (request.overrides_leader && !engine_->is_leader() && !is_voter(state_.latest_members(), options_.id)) {
      vote_as_non_voter(from, term, request);
    } else {
      engine_->receive(from, {term, request}, now_);
    }
  }

  // Whoever asks counts us as a voter: we missed our promotion, and the election may need us. libraft would refuse.
  void vote_as_non_voter(NodeId candidate, Term term, const VoteRequest& request) {
    // A node is promoted only once it holds the log. If we hold none, we have lost it, and our earlier votes with it.
    if (state_.snapshot.index == 0) {
      return;
    }
    const Index last_index = state_.last_index();
    const bool is_free =
        term > state_.term || (term == state_.term && (state_.voted_for == NodeId{} || state_.voted_for == candidate));
    const bool granted = is_free && std::pair(request.last_term, request.last_index) >=
                                        std::pair(state_.term_at(last_index), last_index);
    if (granted && !request.pre_vote) {
      state_.term = term;
      state_.voted_for = candidate;
      restart_engine();
    }
    outbox_.push_back({candidate, {std::max(term, state_.term), VoteReply{granted, request.pre_vote}}});
  }

  void handle(NodeId from, Term term, VoteReply reply) {
    // In any other role libraft reads the wrong member of a union.
    if (engine_->is_candidate()) {
      engine_->receive(from, {term, reply}, now_);
    }
  }

  void handle(NodeId from, Term term, TakeOver request) {
    if (term == state_.term) {
      engine_->receive(from, {term, request}, now_);
    }
  }

  // Leading.

  void lead() {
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

  bool change_membership() {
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

  void hand_over_if_due() {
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
        next_hand_over_ = now_ + 3 * options_.election_timeout;
        return;
      }
    }
  }

  // libraft leaves news of a commit to the next heartbeat, and new entries too once it has doubted a follower.
  void hurry_followers() {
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

  static void note_sent(Follower& follower, const Append& append) {
    follower.sent_index = std::max(follower.sent_index, append.last_index());
    follower.sent_commit_index = std::max(follower.sent_commit_index, append.commit_index);
  }

  // Facts.

  std::set<NodeId> members_in_step() const {
    std::set<NodeId> members{options_.id};
    for (const auto& [id, follower] : followers_) {
      if (follower.answered_at && is_recent(*follower.answered_at) &&
          engine_->match_index(id) >= state_.snapshot.index) {
        members.insert(id);
      }
    }
    return members;
  }

  const Members* wanted_members() const {
    return wanted_ && wanted_->based_on == state_.snapshot.committed.index ? &wanted_->members : nullptr;
  }

  std::optional<NodeId> live_leader() const {
    if (is_sealed()) {
      return std::nullopt;
    }
    if (engine_->is_leader()) {
      return options_.id;
    }
    if (leader_ && leader_->term == state_.term && is_recent(leader_->at)) {
      return leader_->id;
    }
    return std::nullopt;
  }

  bool is_recent(Instant instant) const { return now_ - instant < options_.election_timeout; }

  bool is_ready() const {
    return engine_->is_leader() && !is_sealed() && !engine_->is_handing_over() && state_.snapshot.term == state_.term;
  }

  bool is_in_flight(Entry::Kind kind) const {
    return std::ranges::find(state_.uncommitted, kind, &Entry::kind) != state_.uncommitted.end();
  }

  bool is_sole_voter() const {
    const Members& members = state_.latest_members();
    return is_voter(members, options_.id) && std::ranges::count(members, true, &Member::voter) == 1;
  }

  Status status() const {
    const Members* wanted = wanted_members();
    Status status{.leader = live_leader(), .ready = is_ready(), .term = state_.term};
    status.settled = wanted != nullptr && *wanted == state_.snapshot.members && !is_in_flight(Entry::Kind::members);
    for (const Member& member : state_.snapshot.members) {
      if (member.voter) {
        status.voters.insert(member.id);
      }
    }
    status.generation = state_.generation;
    status.seal = state_.seal;
    // With a leader these change at every entry, and nobody needs them.
    if (!status.leader) {
      status.last_index = state_.last_index();
      status.last_term = state_.term_at(status.last_index);
      status.is_changing_members = is_in_flight(Entry::Kind::members);
      for (const Entry& entry : state_.uncommitted) {
        if (entry.kind == Entry::Kind::value) {
          status.uncommitted = entry.value;
        }
      }
    }
    return status;
  }

  Options options_;
  Storage& storage_;
  State state_;
  State saved_;
  Instant now_;
  std::vector<Addressed> outbox_;
  std::optional<Engine> engine_;

  Index handed_out_ = 0;
  Status reported_;
  std::optional<Contact> leader_;
  std::optional<Wanted> wanted_;

  Term led_term_ = 0;
  std::map<NodeId, Follower> followers_;
  std::optional<Transfer> transfer_;
  Instant next_hand_over_;
};

Replica::Replica(const Options& options, Storage& storage, Instant now)
    : driver_(std::make_unique<Driver>(options, storage, now)) {}

Replica::~Replica() = default;

bool Replica::found(std::string value, Instant now) {
  return driver_->at(now).found(std::move(value));
}

void Replica::receive(NodeId from, std::string_view bytes, Instant now) {
  driver_->at(now).receive(from, bytes);
}

void Replica::tick(Instant now) {
  driver_->at(now).tick();
}

Instant Replica::next_timeout() const {
  return driver_->next_timeout();
}

bool Replica::propose(std::string value, Index based_on, Instant now) {
  return driver_->at(now).propose(std::move(value), based_on);
}

void Replica::set_members(Members wanted, Index based_on, Instant now) {
  driver_->at(now).set_members(std::move(wanted), based_on);
}

void Replica::transfer_leadership(NodeId to, Instant now) {
  driver_->at(now).transfer_leadership(to);
}

void Replica::change_seal(const SealChange& change, Instant now) {
  driver_->at(now).change_seal(change);
}

bool Replica::recover(Recovery recovery, Instant now) {
  return driver_->at(now).recover(std::move(recovery));
}

Generation Replica::generation() const {
  return driver_->generation();
}

Output Replica::flush() {
  return driver_->flush();
}

const Committed& Replica::committed() const {
  return driver_->committed();
}

}  // namespace efm::record
