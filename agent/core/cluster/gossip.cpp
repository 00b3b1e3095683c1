#include "core/cluster/gossip.h"

#include <utility>

namespace efm::core {

Peer* Gossip::receive(const Sender& sender, Heartbeat& heartbeat, const Settings& settings, Instant now) {
  if (!peers_.contains(sender.name) && peers_.size() >= 2 * max_members) {
    return nullptr;
  }
  Peer& peer = peers_[sender.name];
  if (peer.id != sender.id || peer.run != heartbeat.run) {
    peer = Peer{.id = sender.id, .run = heartbeat.run};
  } else if (heartbeat.sequence <= peer.sequence) {
    return nullptr;
  }
  peer.port = sender.port;
  peer.sequence = heartbeat.sequence;
  peer.epoch = heartbeat.epoch;
  peer.known_serial = heartbeat.known_serial;

  // One that was out of touch may be short of a lease, so it is answered at once.
  if (!peer.last_heard || now >= *peer.last_heard + settings.lateness()) {
    peer.is_owed_heartbeat = true;
  }
  if (heartbeat.report) {
    peer.report = std::move(*heartbeat.report);
    peer.report_serial = heartbeat.report_serial;
  } else if (heartbeat.report_serial != peer.report_serial) {
    peer.is_owed_heartbeat = true;
    return nullptr;
  }
  peer.last_heard = now;
  peer.wall = heartbeat.wall;
  return &peer;
}

void Gossip::greet(const NodeName& node) {
  if (const auto found = peers_.find(node); found != peers_.end()) {
    found->second.is_owed_heartbeat = true;
    // It may have restarted, and a member does not ask a stranger for the report that it lacks.
    found->second.known_serial = 0;
  } else {
    next_heartbeat_ = Instant::min();
  }
}

Voices Gossip::voices(const Settings& settings, const Now& now) const {
  Voices voices;
  for (const auto& [name, peer] : peers_) {
    if (peer.last_heard && !now.has_reached(*peer.last_heard + settings.node_timeout)) {
      const bool late = now.has_reached(*peer.last_heard + settings.lateness());
      voices[name] = Voice{peer.id, peer.port, peer.run, late, &peer.report, peer.epoch};
    }
  }
  return voices;
}

std::vector<Envelope> Gossip::speak(const Report& report, Epoch epoch, const Directory& audience,
                                    const Settings& settings, const Now& now) {
  const bool has_news = spoken_ != report;
  if (has_news) {
    spoken_ = report;
    ++report_serial_;
  }
  const bool to_everyone = has_news || now.has_reached(next_heartbeat_);
  if (to_everyone) {
    next_heartbeat_ = now.after(settings.heartbeat_interval());
    now.wake_at(next_heartbeat_);
  }

  std::vector<Envelope> envelopes;
  for (const auto& [name, port] : audience) {
    Peer& peer = peers_[name];
    if (!std::exchange(peer.is_owed_heartbeat, false) && !to_everyone) {
      continue;
    }
    Heartbeat heartbeat{.run = run_,
                        .sequence = ++sequence_,
                        .sent_at = now.instant(),
                        .epoch = epoch,
                        .promise = peer.promise,
                        .wall = now.wall(),
                        .report_serial = report_serial_,
                        .known_serial = peer.report_serial};
    if (peer.known_serial != report_serial_) {
      heartbeat.report = report;
    }
    envelopes.push_back({name, std::move(heartbeat)});
  }
  return envelopes;
}

const Peer* Gossip::find(const NodeName& node) const {
  const auto found = peers_.find(node);
  return found != peers_.end() && found->second.last_heard ? &found->second : nullptr;
}

}  // namespace efm::core
