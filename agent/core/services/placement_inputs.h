// All that the coordinator's rules for groups look at besides their part of the record.
#pragma once

#include <map>
#include <optional>

#include "core/cluster/node.h"
#include "core/placement/planner.h"

namespace efm::core {

// Whether a node's database is what a group that follows it needs.
enum class Serving {
  no,       // The group stops.
  unknown,  // The group stays if it runs, and does not start.
  yes,
};

struct NodeFacts {
  // From its report.
  Shared<ServicesReport> report;  // Null if it is not heard.
  bool leaving = false;
  bool has_lease = false;
  Serving as_primary = Serving::no;
  Serving as_standby = Serving::no;

  bool allowed = false;
  bool silent = false;        // To a majority.
  Proof proof = Proof::none;  // That a silent node is down.
  bool is_confirmed_down = false;
  bool can_be_brought_down = false;
  bool has_watchdog = false;
  bool database_answers = false;          // Though its agent is silent.
  std::optional<Instant> lease_ended_at;  // Or rather, since when this agent has known that.

  bool operator==(const NodeFacts&) const = default;
};

struct PlacementInputs {
  Version version = 0;  // Of the record that is being written.
  bool hands_off = false;
  NodeName primary;
  bool primary_is_changing = false;  // Also until the old one of a switchover is back.
  std::map<NodeName, NodeFacts> nodes;

  const NodeFacts& of(const NodeName& node) const;

  bool operator==(const PlacementInputs&) const = default;
};

// `record` is the view's, or a draft of the next. Nothing is said of lease_ended_at.
PlacementInputs placement_inputs(const View& view, const Record& record);

// The nodes that are heard and meant to run groups.
NodeSet nodes_up(const ServicesRecord& record, const PlacementInputs& inputs);

// Every node that may have some of a group has looked for it, if its probe_version is at most this.
Version probed_everywhere(const ServicesRecord& record, const PlacementInputs& inputs);

Situation situation_of(const ServicesRecord& record, const PlacementInputs& inputs);

}  // namespace efm::core
