// The lease: a node's right to run what the record gives it.
//
// Keeping it takes promises from half of the voters. Taking it away takes a majority whose promises have ended for
// good. The two sets always share a voter, so the holder has stopped before anyone replaces it.
#pragma once

#include <map>
#include <utility>

#include "core/cluster/view.h"

namespace efm::core {

// The part of a promise on which its holder may rely. The rest is time to stop in, and covers clock drift.
constexpr Duration usable_part(Duration promise_length) {
  return promise_length - promise_length / 5;
}

// The holder's side.
class Lease {
 public:
  void accept(const NodeName& voter, const Promise& promise);

  // When the holder must begin to stop. `own_vote` is the holder, if it promises to itself.
  Instant end(const NodeSet& voters, const std::optional<NodeName>& own_vote) const;

 private:
  std::map<NodeName, Instant> usable_until_;
};

// The voter's side.
class Promises {
 public:
  // An agent does not remember what it promised before it started, so it assumes the most.
  explicit Promises(Instant earlier_promises_end) : earlier_promises_end_{earlier_promises_end} {}

  // Promises until `until`, unless `holder` knows only of an epoch before its lease was revoked.
  bool give(const Record& record, const NodeName& holder, Epoch known_epoch, Instant until);

  // For each node whose lease has been revoked and whose earlier promises have all ended: the epoch of the revocation.
  std::map<NodeName, Epoch> released(const Record& record, const Now& now);

 private:
  Instant earlier_promises_end_;
  std::map<std::pair<NodeName, Epoch>, Instant> given_;
};

// The voter sets on which `holder` may be counting.
std::vector<NodeSet> voter_sets_of(const Record& record, const NodeName& holder);

// Whether `supporters` are a majority of each of them, so that `holder` can have no lease against their will.
bool can_deny_lease(const NodeSet& supporters, const Record& record, const NodeName& holder);

// Whether the lease that the record has revoked from `holder` is over.
bool has_lease_ended(const View& view, const NodeName& holder);

// How a node stands with its lease.
enum class Right {
  held,
  tolerated,  // What runs may go on, and nothing may start: the lease is waived, or the agent has only just started.
  lapsed,
};

struct LeaseStatus {
  Right right = Right::lapsed;
  Instant until;  // When the right ends, unless it is renewed.
};

}  // namespace efm::core
