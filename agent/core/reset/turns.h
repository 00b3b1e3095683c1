// When a half may reset the other. The halves cannot talk, so each must tell by itself that the other holds its fire.
// A turn outlasts any reset, and resets begin only in its first node.timeout.
//
// - The two opening turns count from when the halves last heard each other: first the tie-breaker's, then the other's.
//   An agent that was not running then does not know that moment, and takes neither.
// - Later turns alternate by the wall clock, which is all that a restarted agent shares with the other half. A half
//   takes none before it has lasted for two turns, so the opening ones are over.
//
// The wall clocks may be node.timeout apart. Beyond that both halves can be switched off, but never can both go on.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// An agent that has just started, or was frozen, has had no chance to hear anyone, and what it hears first may be old.
class Wakefulness {
 public:
  void track(const View& view);
  bool has_lasted(Duration duration, const Now& now) const { return awake_.has_run(duration, now); }

 private:
  Instant decided_at_ = Instant::min();
  Stopwatch awake_;
};

// The claim of each member of a half.
using Serials = std::map<NodeName, Ticket>;

// Whether the agents that are heard could replace the primary. The rules for that are above this layer.
using FailoverCheck = bool (*)(const View&);

class Turns {
 public:
  explicit Turns(FailoverCheck can_fail_over) : can_fail_over_{can_fail_over} {}

  // For every round of decisions. `serials` is empty unless all members of this node's half claim it.
  void track(const View& view, const Wakefulness& wakefulness, const Serials& serials);

  // Takes the turn if it has come. Otherwise says why the half waits.
  std::optional<std::string> await(const View& view, const NodeSet& half);

  // Returns whether it is this half's first.
  bool note_failure() { return ++failures_ == 1; }

 private:
  bool is_later_turn(const View& view, const NodeSet& half, Duration length) const;

  FailoverCheck can_fail_over_;
  std::optional<Instant> at_peace_at_;  // When a majority was last heard on time, and had no reset of a tie under way.
  Serials serials_;
  Instant settled_at_;
  Instant rests_until_;
  unsigned failures_ = 0;
};

// The other half may know that this one is committed.
const Record& latest_record(const View& view);

Duration tie_turn_length(const Record& record, const Settings& settings);

// How long a half leaves the other in peace after an attempt. A reset that is not confirmed may work all the same.
Duration rest_after_attempt(Duration turn_length, unsigned earlier_failures);

}  // namespace efm::core
