// One node's copy of a replicated value. It has no clock, thread or socket, so a simulator can run it too.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/types.h"
#include "record/state.h"

namespace efm::record {

// No message is longer: each holds one value at most.
inline constexpr std::size_t max_message_size = max_value_size + (std::size_t{64} << 10);

struct Options {
  NodeId id{};                      // Never 0.
  Duration election_timeout{1000};  // While the disks are fast.
  std::uint32_t seed = 0;
};

struct Status {
  std::optional<NodeId> leader;
  bool ready = false;  // We lead, know all that is committed, and are not handing over.
  Term term = 0;
  std::set<NodeId> voters;  // As committed.
  bool settled = false;     // The membership is committed, and is the one wanted for the newest value.

  // What a recovery goes by.
  Generation generation = 0;
  Seal seal;
  Term last_term = 0;
  Index last_index = 0;
  bool is_changing_members = false;
  std::optional<std::string> uncommitted;  // The newest such value, while there is no leader to settle its fate.

  bool operator==(const Status&) const = default;
};

struct SealChange {
  Generation generation = 0;
  Seal from;
  Seal to;
};

struct Recovery {
  Seal seal;
  Generation generation = 0;
  std::string value;
  Members members;
};

// It may be lost, delayed, repeated or reordered.
struct Outgoing {
  NodeId to{};
  std::string bytes;
};

struct Output {
  std::vector<Outgoing> messages;
  std::optional<Committed> committed;  // If there is a newer value. Values in between may be skipped.
  std::optional<Status> status;        // If it changed. Take `committed` first.
};

// The inputs only change memory. Call flush() after one or several of them.
class Replica {
 public:
  // Loads the state, and throws what the storage throws. With no state it waits for found() or for a leader.
  Replica(const Options& options, Storage& storage, Instant now);
  ~Replica();

  // Starts a cluster whose only voter is this node. Refused once it has been part of any.
  bool found(std::string value, Instant now);

  // Drops what is malformed.
  void receive(NodeId from, std::string_view bytes, Instant now);

  // Due at next_timeout(); harmless at any other time.
  void tick(Instant now);
  Instant next_timeout() const;

  // Compare-and-swap. Refused unless we are a ready leader, no other value is in flight, and `based_on` is the index
  // of the newest value. An accepted value may still be lost with the leadership.
  bool propose(std::string value, Index based_on, Instant now);

  // The membership that the value at `based_on` calls for; it lapses with that value. Give it on every node: whichever
  // leads works towards it, one change at a time. A leader that is to lose its vote hands over first.
  void set_members(Members wanted, Index based_on, Instant now);

  // Hands over as soon as that voter has the whole log. Forgotten if it does not within an election timeout.
  void transfer_leadership(NodeId to, Instant now);

  // Compare-and-swap. While it is sealed, a replica neither votes nor appends, and waits for a higher generation.
  void change_seal(const SealChange& change, Instant now);

  // Starts a generation with this value and these members. Refused unless the replica holds that seal, and the
  // generation is higher. Raft cannot tell whether the old one goes on elsewhere: the caller must know that it does
  // not.
  bool recover(Recovery recovery, Instant now);

  // Saves the state if it changed, and only then gives out what follows from it. So a restarted replica never knows
  // less than it has told anyone. If the storage throws, this replica must be discarded.
  Output flush();

  // The newest value that was loaded or flushed; its index is 0 if there is none. The first flush() repeats it.
  const Committed& committed() const;
  Generation generation() const;

 private:
  class Driver;
  std::unique_ptr<Driver> driver_;
};

}  // namespace efm::record
