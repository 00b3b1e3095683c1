// Watches the local database for what a single observation cannot show: that someone else has changed its history.
#pragma once

#include "core/cluster/view.h"
#include "core/primary/local/local_state.h"

namespace efm::core {

// Whether someone else is filling a data directory, so that it must not be started.
bool is_being_replaced(const Database& before, const Database& after);

// Remembers a promotion by hand, of which the fence file leaves no sign.
class PromotionWatch {
 public:
  // The next value of LocalState::promoted_by_hand.
  bool decide(const View& view, const LocalState& local, Instant observation_began);

 private:
  bool has_decided_ = false;
  Instant seen_as_standby_at_ = Instant::min();
  Instant primary_missed_at_ = Instant::min();
  Stopwatch beside_primary_;  // Runs for a promotion that was stopped at once, while the primary goes on.
};

// Finds the standbys that held more than the running primary. A primary's own position is only known as of its last
// observation, so it is compared with what the standbys had reported before that observation began.
class ForkWatch {
 public:
  void decide(const View& view, const Database& database, Instant observation_began);

  // They stay here until the record has them, since the primary soon writes past them.
  const NodeSet& forked() const { return forked_; }

 private:
  Positions sighted_;
  Instant sighted_at_ = Instant::min();
  Epoch role_epoch_{};
  NodeSet ahead_at_rest_;  // Of the stopped server, whose WAL ended at `end_at_rest_`.
  Lsn end_at_rest_{};
  NodeSet forked_;
};

}  // namespace efm::core
