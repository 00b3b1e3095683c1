#include "record/pace.h"

#include <algorithm>

namespace efm::record {
namespace {

// The candidate's, the voter's, and one that the voter may have been in the middle of.
constexpr int writes_per_election = 3;

// A disk that takes longer has hung, and is not worth waiting for.
constexpr Duration longest_write = std::chrono::seconds{20};

constexpr Duration measurement_interval = std::chrono::seconds{15};

// An election timer runs for up to two timeouts, and must not shrink while it does.
constexpr int timeouts_to_remember_a_peer = 3;

}  // namespace

void Pace::on_own_write(Duration time, Instant began) {
  own_write_time_ = time;
  written_at_ = began + time;
}

void Pace::on_peers_write(NodeId peer, Duration time, Instant now) {
  if (const Duration timeout = timeout_for(time); timeout > least_timeout_) {
    slow_peers_[peer] = {timeout, now};
  } else {
    slow_peers_.erase(peer);
  }
}

void Pace::forget_old_peers(Instant now) {
  std::erase_if(slow_peers_, [&](const auto& peer) {
    return now - peer.second.heard_at > timeouts_to_remember_a_peer * peer.second.timeout;
  });
}

Duration Pace::election_timeout() const {
  Duration timeout = timeout_for(own_write_time_);
  for (const auto& [id, peer] : slow_peers_) {
    timeout = std::max(timeout, peer.timeout);
  }
  return timeout;
}

Duration Pace::longest_silence(NodeId peer) const {
  const auto found = slow_peers_.find(peer);
  return found == slow_peers_.end() ? least_timeout_ : found->second.timeout;
}

bool Pace::is_measurement_due(Instant now) const {
  return is_slow() && now >= written_at_ + measurement_interval;
}

Duration Pace::timeout_for(Duration write_time) const {
  return std::max(least_timeout_, writes_per_election * std::min(write_time, longest_write));
}

}  // namespace efm::record
