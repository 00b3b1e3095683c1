// Heartbeats: whom this agent hears, what each last said, and what it owes them.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "core/cluster/view.h"
#include "core/model/effects.h"

namespace efm::core {

// As proved by the certificate and the handshake.
struct Sender {
  NodeName name;
  NodeId id{};
  std::uint16_t port = 0;
};

struct Peer {
  NodeId id{};
  std::uint16_t port = 0;
  RunId run{};
  std::uint64_t sequence = 0;
  Epoch epoch{};
  std::optional<Instant> last_heard;
  std::optional<WallTime> wall;  // Its own, in that heartbeat.
  std::uint64_t report_serial = 0;
  Report report;

  std::uint64_t known_serial = 0;  // Of our report.
  std::optional<Promise> promise;  // Our latest to it.
  bool is_owed_heartbeat = false;
};

class Gossip {
 public:
  explicit Gossip(RunId run) : run_{run}, report_serial_{static_cast<std::uint64_t>(run)} {}

  // Returns the peer if the heartbeat is news, and null if it is out of order or lacks a report that we need.
  Peer* receive(const Sender& sender, Heartbeat& heartbeat, const Settings& settings, Instant now);

  // Has the next round send `node` a heartbeat.
  void greet(const NodeName& node);

  // The agents heard within node.timeout.
  Voices voices(const Settings& settings, const Now& now) const;

  // The heartbeats that are due: to everyone at each interval and whenever the report changes.
  std::vector<Envelope> speak(const Report& report, Epoch epoch, const Directory& audience, const Settings& settings,
                              const Now& now);

  // Null if nothing has ever come from `node`.
  const Peer* find(const NodeName& node) const;

 private:
  RunId run_;
  std::uint64_t sequence_ = 0;
  std::uint64_t report_serial_;
  std::optional<Report> spoken_;
  Instant next_heartbeat_ = Instant::min();
  std::map<NodeName, Peer> peers_;
};

}  // namespace efm::core
