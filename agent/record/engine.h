// libraft behind plain values. It keeps a State in step with the library, and queues the library's messages.
//
// The library is told at once that whatever it asks to store is stored. That is sound only because the caller saves
// the State before it lets any message or committed value out.
#pragma once

#include <memory>
#include <vector>

#include "record/message.h"
#include "record/replica.h"
#include "record/state.h"

namespace efm::record {

inline constexpr int heartbeats_per_election_timeout = 3;

class Engine {
 public:
  // `state` and `outbox` must outlive it. To change `state` from outside, replace the engine.
  Engine(const Options& options, State& state, std::vector<Addressed>& outbox, Instant now);
  ~Engine();

  // An Append may hold one entry at most, and must not start below our snapshot.
  void receive(NodeId from, const Message& message, Instant now);
  void time_out(Instant now);

  // Heartbeats keep the pace of the options.
  void set_election_timeout(Duration timeout);

  // For a leader that is not handing over. One membership may be uncommitted at a time.
  void submit(const Entry& entry, Instant now);
  void hand_over(NodeId to, Instant now);

  Instant next_timeout() const;
  bool is_leader() const;
  bool is_candidate() const;
  bool is_handing_over() const;

  // How much of our log that member is known to hold; 0 unless we lead.
  Index match_index(NodeId member) const;

 private:
  class Library;
  std::unique_ptr<Library> library_;
};

}  // namespace efm::record
