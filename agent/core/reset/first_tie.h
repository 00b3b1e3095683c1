// A tie among agents that have never formed a cluster. The half with the tie-breaker resets the other, and founds it.
//
// Only that half ever shoots, so it needs no turns. It shares a node with every majority and with every other half
// that could found a cluster, and no agent supports two founders. A cluster founded so has no groups and only adopts a
// primary that runs already, so it starts nothing that the other half could be running.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/reset/reset_round.h"
#include "core/reset/turns.h"

namespace efm::core {

// What stands in for the record until there is one: the nodes file as the voters, with the devices of `plan`.
Record provisional_record(const Settings& settings, ResetPlan plan);

class FirstTie {
 public:
  // The view is of the provisional record. Returns whether this agent has won, and may found the cluster.
  bool decide(const View& view, Tickets& tickets, ResetReport& own, Effects& effects);

 private:
  std::optional<std::string> find_obstacle(const View& view) const;
  std::string consider_round(const View& view, Tickets& tickets);
  bool end_round(const View& view, Effects& effects);

  Wakefulness wakefulness_;
  bool has_met_cluster_ = false;

  NodeSet half_;
  Stopwatch tied_;
  std::optional<ResetRound> round_;
  Instant rests_until_ = Instant::min();
  unsigned failures_ = 0;
};

}  // namespace efm::core
