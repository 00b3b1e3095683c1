// Raft's messages, as plain values.
#pragma once

#include <variant>
#include <vector>

#include "record/state.h"

namespace efm::record {

struct Append {
  Index previous_index = 0;
  Term previous_term = 0;
  Index commit_index = 0;
  std::vector<Entry> entries;

  Index last_index() const { return previous_index + entries.size(); }
};

// Answers an Append or a Snapshot.
struct AppendReply {
  Index rejected = 0;  // The previous index that did not match; 0 on success.
  Index last_index = 0;
};

struct VoteRequest {
  Index last_index = 0;
  Term last_term = 0;
  bool pre_vote = false;
  bool overrides_leader = false;  // The leader itself asked for this election.
};

struct VoteReply {
  bool granted = false;
  bool pre_vote = false;
};

// Tells a follower to stand for election.
struct TakeOver {
  Index last_index = 0;
  Term last_term = 0;
};

struct Message {
  Term term = 0;
  // The order is part of the wire format.
  std::variant<Append, AppendReply, VoteRequest, VoteReply, Snapshot, TakeOver> body;
  Generation generation = 0;
};

// How long the sender's latest write took. It stands outside Raft, and the first release drops it as malformed.
struct WriteTime {
  std::uint64_t milliseconds = 0;
};

struct Addressed {
  NodeId to{};
  Message message;
};

}  // namespace efm::record
