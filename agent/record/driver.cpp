#include "record/driver.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "record/encoding.h"
#include "record/membership.h"

namespace efm::record {

Replica::Driver::Driver(const Options& options, Storage& storage, Instant now)
    : options_(options), storage_(storage), state_(storage.load()), saved_(state_), now_(now) {
  if (options.id == NodeId{} || options.election_timeout < Duration{heartbeats_per_election_timeout}) {
    throw std::invalid_argument("a replica needs an id other than 0 and an election timeout of at least 3ms");
  }
  restart_engine();
}

Replica::Driver& Replica::Driver::at(Instant now) {
  now_ = std::max(now_, now);
  return *this;
}

bool Replica::Driver::found(std::string value) {
  if (state_.term > 0 || value.size() > max_value_size) {
    return false;
  }
  state_.term = 1;
  state_.snapshot = {
      .index = 1, .term = 1, .committed = {1, std::move(value)}, .members_index = 1, .members = {{options_.id, true}}};
  restart_engine();
  return true;
}

void Replica::Driver::receive(NodeId from, std::string_view bytes) {
  if (const auto time = decode_write_time(bytes); time && is_voter(state_.latest_members(), from)) {
    pace_.on_peers_write(from, Duration{time->milliseconds}, now_);
    keep_pace();
    return;
  }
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

void Replica::Driver::tick() {
  keep_pace();
  if (now_ < next_timeout() || is_sealed()) {
    return;
  }
  if (is_sole_voter() && !engine_->is_leader()) {
    restart_engine();
  } else {
    engine_->time_out(now_);
  }
}

Instant Replica::Driver::next_timeout() const {
  return is_sealed() ? now_ + options_.election_timeout : engine_->next_timeout();
}

bool Replica::Driver::propose(std::string value, Index based_on) {
  if (!is_ready() || is_in_flight(Entry::Kind::value) || based_on != state_.snapshot.committed.index ||
      value.size() > max_value_size) {
    return false;
  }
  engine_->submit({.term = state_.term, .kind = Entry::Kind::value, .value = std::move(value)}, now_);
  return true;
}

void Replica::Driver::set_members(Members wanted, Index based_on) {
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

void Replica::Driver::transfer_leadership(NodeId to) {
  if (engine_->is_leader()) {
    transfer_ = {to, now_ + pace_.election_timeout()};
  }
}

void Replica::Driver::change_seal(const SealChange& change) {
  if (change.generation == state_.generation && change.from == state_.seal && state_.snapshot.index > 0) {
    state_.seal = change.to;
    leader_.reset();
    outbox_.clear();
    restart_engine();
  }
}

bool Replica::Driver::recover(Recovery recovery) {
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

Output Replica::Driver::flush() {
  if (engine_->is_leader() && !is_sealed()) {
    lead();
  }
  const bool was_slow = pace_.is_slow();
  if (state_ != saved_ || pace_.is_measurement_due(now_)) {
    storage_.save(state_);
    saved_ = state_;
    pace_.on_own_write(storage_.write_time(), now_);
    keep_pace();
  }
  Output output{.messages = write_time_notices(was_slow)};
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

const Committed& Replica::Driver::committed() const {
  return saved_.snapshot.committed;
}

Generation Replica::Driver::generation() const {
  return saved_.generation;
}

void Replica::Driver::restart_engine() {
  engine_.reset();
  // libraft lets a sole voter lead without an election, in whatever term it finds. Give it one of its own.
  if (is_sole_voter()) {
    state_.term += 1;
    state_.voted_for = options_.id;
  }
  options_.seed += 1;
  engine_.emplace(options_, state_, outbox_, now_);
  keep_pace();
}

void Replica::Driver::keep_pace() {
  pace_.forget_old_peers(now_);
  engine_->set_election_timeout(pace_.election_timeout());
}

// A slow node tells those to whom it speaks, so its disk delays no election that can do without it. When it is fast
// again it tells everyone.
std::vector<Outgoing> Replica::Driver::write_time_notices(bool was_slow) const {
  std::set<NodeId> receivers;
  if (pace_.is_slow()) {
    for (const Addressed& addressed : outbox_) {
      receivers.insert(addressed.to);
    }
  } else if (was_slow) {
    for (const Member& member : state_.latest_members()) {
      receivers.insert(member.id);
    }
  }
  receivers.erase(options_.id);
  std::vector<Outgoing> notices;
  notices.reserve(receivers.size());
  for (const NodeId id : receivers) {
    notices.push_back({id, encode(WriteTime{static_cast<std::uint64_t>(pace_.own_write_time().count())})});
  }
  return notices;
}

// The whole state is replaced in one write. This node has cast no vote in that generation, so it forgets none.
void Replica::Driver::enter_generation(Generation generation, Snapshot snapshot) {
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
void Replica::Driver::meet_other_generation(NodeId from, Message& message) {
  auto* snapshot = std::get_if<Snapshot>(&message.body);
  if (message.generation < state_.generation) {
    outbox_.push_back({from, {state_.snapshot.term, state_.snapshot}});
  } else if (snapshot != nullptr) {
    enter_generation(message.generation, std::move(*snapshot));
  } else {
    outbox_.push_back({from, {message.term, AppendReply{}}});
  }
}

bool Replica::Driver::is_sealed() const {
  return state_.seal != Seal{};
}

std::set<NodeId> Replica::Driver::members_in_step() const {
  std::set<NodeId> members{options_.id};
  for (const auto& [id, follower] : followers_) {
    if (follower.answered_at && is_recent(*follower.answered_at) && engine_->match_index(id) >= state_.snapshot.index) {
      members.insert(id);
    }
  }
  return members;
}

const Members* Replica::Driver::wanted_members() const {
  return wanted_ && wanted_->based_on == state_.snapshot.committed.index ? &wanted_->members : nullptr;
}

std::optional<NodeId> Replica::Driver::live_leader() const {
  if (is_sealed()) {
    return std::nullopt;
  }
  if (engine_->is_leader()) {
    return options_.id;
  }
  if (leader_ && leader_->term == state_.term && now_ - leader_->at < pace_.longest_silence(leader_->id)) {
    return leader_->id;
  }
  return std::nullopt;
}

bool Replica::Driver::is_recent(Instant instant) const {
  return now_ - instant < pace_.election_timeout();
}

bool Replica::Driver::is_ready() const {
  return engine_->is_leader() && !is_sealed() && !engine_->is_handing_over() && state_.snapshot.term == state_.term;
}

bool Replica::Driver::is_in_flight(Entry::Kind kind) const {
  return std::ranges::find(state_.uncommitted, kind, &Entry::kind) != state_.uncommitted.end();
}

bool Replica::Driver::is_sole_voter() const {
  const Members& members = state_.latest_members();
  return is_voter(members, options_.id) && std::ranges::count(members, true, &Member::voter) == 1;
}

Status Replica::Driver::status() const {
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

}  // namespace efm::record
