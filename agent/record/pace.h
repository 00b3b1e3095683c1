// The election timeout, which follows the disks. A replica is silent while it writes, and a vote counts only when both
// the candidate and the voter have written it. So no fixed timeout suits both a fast disk and a slow one.
#pragma once

#include <map>

#include "core/base/types.h"

namespace efm::record {

class Pace {
 public:
  explicit Pace(Duration least_timeout) : least_timeout_{least_timeout} {}

  void on_own_write(Duration time, Instant began);
  void on_peers_write(NodeId peer, Duration time, Instant now);
  void forget_old_peers(Instant now);

  // Long enough for the slowest of this node and those that it has lately heard.
  Duration election_timeout() const;

  // After this long without a word, that peer is gone and not just writing.
  Duration longest_silence(NodeId peer) const;

  Duration own_write_time() const { return own_write_time_; }
  bool is_slow() const { return timeout_for(own_write_time_) > least_timeout_; }

  // An idle replica writes nothing, and would never learn that its disk has recovered.
  bool is_measurement_due(Instant now) const;

 private:
  struct SlowPeer {
    Duration timeout{};
    Instant heard_at;
  };

  Duration timeout_for(Duration write_time) const;

  Duration least_timeout_;
  Duration own_write_time_{};
  Instant written_at_;
  std::map<NodeId, SlowPeer> slow_peers_;
};

}  // namespace efm::record
