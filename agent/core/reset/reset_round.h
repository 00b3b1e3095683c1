// One attempt of a half on the other: all nodes at once, and each node's methods in order.
#pragma once

#include <map>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// The tickets of one run of an agent.
class Tickets {
 public:
  explicit Tickets(RunId run) : last_{static_cast<Ticket>(run) >> shift} {}

  Ticket next() { return ++last_; }

 private:
  // Leaves room to count up within what the replica can store.
  static constexpr unsigned shift = 3;

  Ticket last_;
};

// It is the leader's, whose claim carries the orders to the members that run them.
class ResetRound {
 public:
  using Details = std::map<NodeName, std::string>;

  ResetRound() = default;
  ResetRound(const View& view, NodeSet half, const NodeSet& targets, bool leaves_off, Tickets& tickets);

  // Takes in the results, and goes on to the next method where one has failed.
  void follow(const View& view, Tickets& tickets);

  std::map<NodeName, ResetOrder> orders() const;
  bool is_over() const { return shots_.empty(); }
  const NodeSet& targets() const { return targets_; }
  const Details& down() const { return down_; }
  const Details& failed() const { return failed_; }

 private:
  struct Shot {
    ResetOrder order;
    Instant ordered_at;
  };

  void shoot(const View& view, const NodeName& node, std::size_t first_method, Tickets& tickets);

  NodeSet half_;
  NodeSet targets_;
  bool leaves_off_ = false;
  std::map<NodeName, Shot> shots_;
  Details down_;
  Details failed_;
};

// The nodes of the other half that this one would reset, and a clause on why not for each of the rest.
struct Targets {
  NodeSet nodes;
  std::string reasons;
};

Targets choose_targets(const View& view, const NodeSet& half);

}  // namespace efm::core
