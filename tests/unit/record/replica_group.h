// Replicas on a simulated network. Every output is checked against all earlier ones.
#pragma once

#include <map>
#include <random>
#include <set>
#include <string>

#include "record/replica.h"
#include "unit/record/memory_storage.h"

namespace efm::record {

class ReplicaGroup {
 public:
  static constexpr Duration election_timeout{300};

  struct Node {
    MemoryStorage storage;
    std::optional<Replica> replica;
    Committed committed;
    Status status;
    Instant busy_until;  // It hears nothing, and says nothing, until its write has ended.
  };

  // Nodes are numbered from 1, and node 1 founds the cluster.
  ReplicaGroup(int size, std::uint32_t seed);

  void run(Duration duration);
  void crash(int id);
  void start(int id);
  void isolate(int id);

  // Tells the leader; false if there is none or it refuses.
  bool propose(const std::string& value);
  bool propose_on(int id, const std::string& value);
  void transfer_leadership(int from, int to);
  void want(const std::set<int>& voters, const std::set<int>& others = {});

  Node& node(int id) { return nodes_.at(id); }
  Instant now() const { return now_; }
  int leader() const;  // The ready leader of the highest term, or 0.
  std::set<int> voters_known_to(int id);
  int draw(int least, int most) { return least + static_cast<int>(random_() % (most - least + 1)); }

  std::set<std::pair<int, int>> cuts;  // From, to.
  int loss_percent = 0;                // Also how many are repeated, and how many are very late.
  int max_delay_ms = 1;
  std::vector<std::string>* tap = nullptr;  // Gets a copy of every message.

 private:
  struct InFlight {
    int from;
    Outgoing message;
  };

  void flush(int id);
  void send(int from, const Outgoing& message);
  void check(int id, const Output& output);

  std::mt19937 random_;
  Instant now_;
  std::map<int, Node> nodes_;
  std::multimap<Instant, InFlight> in_flight_;
  Members wanted_{{NodeId{1}, true}};
  std::map<Index, std::string> values_;
  std::map<std::string, Index> bases_;
  std::map<Term, NodeId> leaders_;
};

}  // namespace efm::record
