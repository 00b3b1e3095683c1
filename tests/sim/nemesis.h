// Bad luck, drawn from the seed.
#pragma once

#include "sim/cluster.h"

namespace efm::sim {

class Nemesis {
 public:
  explicit Nemesis(Cluster& cluster) : cluster_(cluster), world_(cluster.world()) {}

  // Faults of every kind, overlapping, and aimed at whatever operation is under way. Some are left in force.
  void rage();

  // Only what must never stop writes: one agent at a time is killed, or any number are stopped cleanly.
  void harass_agents();

  // The databases that were stopped, crashed or forgotten, which an agent may leave to the DBA.
  const NodeSet& databases_taken_down() const { return taken_down_; }

 private:
  NodeName choose_victim();
  void strike_agent(const NodeName& node);
  void strike_database(const NodeName& node);
  void strike_host(const NodeName& node);
  void strike_network(const NodeName& node);
  void give_order(const NodeName& node);
  void undo_later(std::function<void()> undo);
  void expect_writes_for(Duration duration, const NodeName& primary);

  Cluster& cluster_;
  World& world_;
  NodeSet taken_down_;
  bool is_raging_ = false;
  bool promotes_by_hand_ = false;
  bool was_waived_ = false;  // Since commits last waited.
};

}  // namespace efm::sim
