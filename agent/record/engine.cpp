#include "record/engine.h"

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <new>
#include <stdexcept>
#include <string>

// The header's static assertions define types inside sizeof, which only C allows.
#define static_assert(...) static_assert(true)
extern "C" {
#include <raft.h>
}
#undef static_assert

namespace efm::record {
namespace {

static_assert(RAFT_VERSION_MAJOR == 0 && RAFT_VERSION_MINOR == 22, "who frees what differs between libraft versions");

// The newest layout of each message, which has the pre-vote flag.
constexpr unsigned char raft_message_version = 2;

void require_success(int status) {
  if (status != 0) {
    throw std::runtime_error(std::string("libraft: ") + raft_strerror(status));
  }
}

void* raft_allocate(std::size_t size) {
  void* memory = raft_calloc(1, size);
  if (memory == nullptr) {
    throw std::bad_alloc();
  }
  return memory;
}

raft_id to_raft(NodeId id) {
  return static_cast<raft_id>(id);
}

// The library wants a distinct address for each member, and never looks inside.
std::string raft_address(NodeId id) {
  return std::to_string(to_raft(id));
}

// Every event that takes a configuration also takes over its memory.
raft_configuration to_raft(const Members& members) {
  raft_configuration configuration;
  raft_configuration_init(&configuration);
  for (const Member& member : members) {
    require_success(raft_configuration_add(&configuration, to_raft(member.id), raft_address(member.id).c_str(),
                                           member.voter ? RAFT_VOTER : RAFT_STANDBY));
  }
  return configuration;
}

raft_snapshot_metadata to_raft(const Snapshot& snapshot) {
  return {snapshot.index, snapshot.term, to_raft(snapshot.members), snapshot.members_index};
}

// The library reads only the content of memberships, so values stay with us. Each entry owns a batch all the same.
raft_entry to_raft(const Entry& entry) {
  raft_entry converted{.term = entry.term};
  if (entry.kind == Entry::Kind::members) {
    converted.type = RAFT_CHANGE;
    raft_configuration configuration = to_raft(entry.members);
    const int status = raft_configuration_encode(&configuration, &converted.buf);
    raft_configuration_close(&configuration);
    require_success(status);
  } else {
    converted.type = entry.kind == Entry::Kind::value ? RAFT_COMMAND : RAFT_BARRIER;
    converted.buf = {raft_allocate(1), 1};
  }
  converted.batch = converted.buf.base;
  return converted;
}

// Fills in a received message. The library frees an entry's batch itself unless it appends the entry.
struct InboundConverter {
  NodeId from;
  Term term;
  raft_message& message;
  raft_entry& entry;

  void operator()(const Append& body) const {
    message.type = RAFT_APPEND_ENTRIES;
    message.append_entries = {0, term, body.previous_index, body.previous_term, body.commit_index, &entry, 0};
    if (!body.entries.empty()) {
      entry = to_raft(body.entries.front());
      message.append_entries.n_entries = 1;
    }
  }
  void operator()(const AppendReply& body) const {
    message.type = RAFT_APPEND_ENTRIES_RESULT;
    message.append_entries_result = {raft_message_version, term, body.rejected, body.last_index};
  }
  void operator()(const VoteRequest& body) const {
    message.type = RAFT_REQUEST_VOTE;
    message.request_vote = {.version = raft_message_version,
                            .term = term,
                            .candidate_id = to_raft(from),
                            .last_log_index = body.last_index,
                            .last_log_term = body.last_term,
                            .disrupt_leader = body.overrides_leader,
                            .pre_vote = body.pre_vote};
  }
  void operator()(const VoteReply& body) const {
    message.type = RAFT_REQUEST_VOTE_RESULT;
    message.request_vote_result = {raft_message_version, term, body.granted, body.pre_vote};
  }
  void operator()(const Snapshot& body) const {
    message.type = RAFT_INSTALL_SNAPSHOT;
    message.install_snapshot = {0, term, body.index, body.term, to_raft(body.members), body.members_index};
  }
  void operator()(const TakeOver& body) const {
    message.type = RAFT_TIMEOUT_NOW;
    message.timeout_now = {0, term, body.last_index, body.last_term};
  }
};

Message from_raft(const raft_message& message, const State& state) {
  switch (message.type) {
    case RAFT_APPEND_ENTRIES: {
      const raft_append_entries& sent = message.append_entries;
      Append append{sent.prev_log_index, sent.prev_log_term, sent.leader_commit};
      while (append.entries.size() < sent.n_entries) {
        append.entries.push_back(state.uncommitted.at(append.last_index() - state.snapshot.index));
      }
      return {sent.term, std::move(append)};
    }
    case RAFT_APPEND_ENTRIES_RESULT: {
      const raft_append_entries_result& sent = message.append_entries_result;
      return {sent.term, AppendReply{sent.rejected, sent.last_log_index}};
    }
    case RAFT_REQUEST_VOTE: {
      const raft_request_vote& sent = message.request_vote;
      return {sent.term, VoteRequest{sent.last_log_index, sent.last_log_term, sent.pre_vote, sent.disrupt_leader}};
    }
    case RAFT_REQUEST_VOTE_RESULT: {
      // The library refuses a pre-vote in the candidate's term, so one whose term is behind would never find out.
      const raft_request_vote_result& sent = message.request_vote_result;
      const Term term = sent.vote_granted ? sent.term : std::max<Term>(sent.term, state.term);
      return {term, VoteReply{sent.vote_granted, sent.pre_vote}};
    }
    case RAFT_INSTALL_SNAPSHOT:
      return {message.install_snapshot.term, state.snapshot};
    case RAFT_TIMEOUT_NOW:
      return {message.timeout_now.term,
              TakeOver{message.timeout_now.last_log_index, message.timeout_now.last_log_term}};
  }
  throw std::logic_error("libraft sent a message of an unknown type");
}

// What an event offers for the log. The library says whether it takes it.
struct Offer {
  const Entry* entry = nullptr;
  const Snapshot* snapshot = nullptr;
};

}  // namespace

class Engine::Library {
 public:
  Library(const Options& options, State& state, std::vector<Addressed>& outbox) : state_(state), outbox_(outbox) {
    const auto timeout = static_cast<unsigned>(options.election_timeout.count());
    require_success(raft_init(&raft, nullptr, nullptr, to_raft(options.id), raft_address(options.id).c_str()));
    raft_seed(&raft, options.seed);
    raft_set_election_timeout(&raft, timeout);
    raft_set_heartbeat_timeout(&raft, timeout / heartbeats_per_election_timeout);
    raft_set_install_snapshot_timeout(&raft, timeout);
    raft_set_pre_vote(&raft, true);
  }
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() { raft_close(&raft, nullptr); }

  void start(Instant now) {
    raft_event event = new_event(RAFT_START, now);
    event.start.term = state_.term;
    event.start.voted_for = to_raft(state_.voted_for);
    event.start.start_index = state_.snapshot.index + 1;
    raft_snapshot_metadata metadata{};
    if (state_.snapshot.index > 0) {
      metadata = to_raft(state_.snapshot);
      event.start.metadata = &metadata;
    }
    // If the start fails, the library frees the entries and their array.
    const std::size_t count = state_.uncommitted.size();
    auto* entries = count == 0 ? nullptr : static_cast<raft_entry*>(raft_allocate(count * sizeof(raft_entry)));
    for (std::size_t i = 0; i < count; ++i) {
      entries[i] = to_raft(state_.uncommitted[i]);
    }
    event.start.entries = entries;
    event.start.n_entries = static_cast<unsigned>(count);
    require_success(run(event));
    for (std::size_t i = 0; i < count; ++i) {
      raft_free(entries[i].batch);
    }
    raft_free(entries);
  }

  static raft_event new_event(raft_event_type type, Instant now) {
    return {.time = static_cast<raft_time>(now.time_since_epoch().count()), .type = type};
  }

  // Feeds one event and all that follow from it. Returns the library's verdict on the first.
  int run(raft_event& event, const Offer& offer = {}) {
    const int status = step(event, offer);
    fold_committed(event.time);
    return status;
  }

  struct raft raft {};

 private:
  int step(raft_event& event, const Offer& offer = {}) {
    raft_update update{};
    const int status = raft_step(&raft, &event, &update);
    state_.term = raft_current_term(&raft);
    state_.voted_for = NodeId{raft_voted_for(&raft)};
    if (status != 0) {
      return status;
    }

    raft_event stored{.time = event.time};
    if ((update.flags & (RAFT_UPDATE_ENTRIES)) != 0) {
      // With no offer, it is the barrier that the library appends on winning an election.
      state_.uncommitted.resize(update.entries.index - state_.snapshot.index - 1);
      state_.uncommitted.push_back(offer.entry != nullptr ? *offer.entry : Entry{.term = state_.term});
      raft_free(update.entries.batch->batch);
      stored.type = RAFT_PERSISTED_ENTRIES;
      stored.persisted_entries = {update.entries.index};
    } else if ((update.flags & (RAFT_UPDATE_SNAPSHOT)) != 0) {
      state_.snapshot = *offer.snapshot;
      state_.uncommitted.clear();
      stored.type = RAFT_PERSISTED_SNAPSHOT;
      stored.persisted_snapshot = {update.snapshot.metadata, 0, true};
    }
    for (unsigned i = 0; i < update.messages.n; ++i) {
      const raft_message& message = update.messages.batch[i];
      outbox_.push_back({NodeId{message.server_id}, from_raft(message, state_)});
    }
    if (stored.type == RAFT_PERSISTED_ENTRIES || stored.type == RAFT_PERSISTED_SNAPSHOT) {
      require_success(step(stored));
    }
    return 0;
  }

  // No entries trail the snapshot: it is no larger than one of them, so a follower that lags may as well get it.
  void fold_committed(raft_time time) {
    Snapshot& snapshot = state_.snapshot;
    if (raft_commit_index(&raft) <= snapshot.index) {
      return;
    }
    while (snapshot.index < raft_commit_index(&raft)) {
      Entry entry = std::move(state_.uncommitted.at(0));
      state_.uncommitted.erase(state_.uncommitted.begin());
      snapshot.index += 1;
      snapshot.term = entry.term;
      if (entry.kind == Entry::Kind::value) {
        snapshot.committed = {snapshot.index, std::move(entry.value)};
      } else if (entry.kind == Entry::Kind::members) {
        snapshot.members_index = snapshot.index;
        snapshot.members = std::move(entry.members);
        raft_event applied{.time = time, .type = RAFT_CONFIGURATION};
        applied.configuration = {snapshot.index, to_raft(snapshot.members)};
        require_success(step(applied));
      }
    }
    raft_event taken{.time = time, .type = RAFT_SNAPSHOT};
    taken.snapshot = {to_raft(snapshot), 0};
    require_success(step(taken));
  }

  State& state_;
  std::vector<Addressed>& outbox_;
};

Engine::Engine(const Options& options, State& state, std::vector<Addressed>& outbox, Instant now)
    : library_(std::make_unique<Library>(options, state, outbox)) {
  library_->start(now);
}

Engine::~Engine() = default;

void Engine::receive(NodeId from, const Message& message, Instant now) {
  const std::string address = raft_address(from);
  raft_message converted{.server_id = to_raft(from), .server_address = address.c_str()};
  raft_entry entry{};
  std::visit(InboundConverter{from, message.term, converted, entry}, message.body);

  Offer offer{.snapshot = std::get_if<Snapshot>(&message.body)};
  if (const auto* append = std::get_if<Append>(&message.body); append != nullptr && !append->entries.empty()) {
    offer.entry = &append->entries.front();
  }
  raft_event event = Library::new_event(RAFT_RECEIVE, now);
  event.receive = {&converted};
  // RAFT_SHUTDOWN: the message contradicts what is committed here. It changed nothing, and gets no answer.
  if (const int status = library_->run(event, offer); status != RAFT_SHUTDOWN) {
    require_success(status);
  }
}

void Engine::time_out(Instant now) {
  if (is_candidate()) {
    // Left alone, a candidate that was past the pre-vote once raises its term at every timeout, and one that was asked
    // to take over keeps overriding leaders. Cut off one way, it would depose them for ever.
    library_->raft.candidate_state.in_pre_vote = true;
    library_->raft.candidate_state.disrupt_leader = false;
  }
  raft_event event = Library::new_event(RAFT_TIMEOUT, now);
  require_success(library_->run(event));
}

void Engine::set_election_timeout(Duration timeout) {
  // Each call draws the timer's random part anew.
  if (const auto milliseconds = static_cast<unsigned>(timeout.count());
      milliseconds != library_->raft.election_timeout) {
    raft_set_election_timeout(&library_->raft, milliseconds);
    raft_set_install_snapshot_timeout(&library_->raft, milliseconds);
  }
}

void Engine::submit(const Entry& entry, Instant now) {
  raft_entry converted = to_raft(entry);
  raft_event event = Library::new_event(RAFT_SUBMIT, now);
  event.submit = {&converted, 1};
  require_success(library_->run(event, {.entry = &entry}));
}

void Engine::hand_over(NodeId to, Instant now) {
  raft_event event = Library::new_event(RAFT_TRANSFER, now);
  event.transfer = {to_raft(to)};
  require_success(library_->run(event));
}

Instant Engine::next_timeout() const {
  return Instant{Duration{raft_timeout(&library_->raft)}};
}

bool Engine::is_leader() const {
  return raft_state(&library_->raft) == RAFT_LEADER;
}

bool Engine::is_candidate() const {
  return raft_state(&library_->raft) == RAFT_CANDIDATE;
}

bool Engine::is_handing_over() const {
  return raft_transferee(&library_->raft) != 0;
}

Index Engine::match_index(NodeId member) const {
  raft_index index = 0;
  return raft_match_index(&library_->raft, to_raft(member), &index) == 0 ? index : 0;
}

}  // namespace efm::record
