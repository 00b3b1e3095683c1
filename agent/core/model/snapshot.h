// The cluster as one agent sees it, for the status commands. It holds no secret.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/record.h"
#include "core/model/report.h"

namespace efm::core {

struct NodeStatus {
  bool heard = false;                  // Within node.timeout. If not, `report` is its last one, or empty.
  std::optional<Duration> last_heard;  // How long ago.
  Report report;
  // For a node that is not heard: what this agent found when it connected to that node's database.
  std::optional<ProbeAnswer> probe;
};

struct IncarnationStatus {
  unsigned number = 1;
  std::string state;  // started, starting, stopping, recovering, stopped, disabled or failed
  NodeName node;
  Version epoch = 0;
  std::string reason;
  bool is_amiss = false;  // Though it is started or disabled, it is not known to be as the DBA wants it.

  bool is_as_wanted() const { return (state == "started" || state == "disabled") && !is_amiss; }
};

struct GroupStatus {
  std::string name;
  bool frozen = false;
  std::vector<IncarnationStatus> incarnations;
  std::vector<NodeName> runtime_domain;
  std::string last_fault;
};

struct ServicesStatus {
  std::vector<GroupStatus> groups;
  NodeSet drained;
};

struct Snapshot {
  NodeName self;
  WallTime taken_at;
  std::optional<Record> record;          // None until this agent has founded or joined a cluster.
  std::map<NodeName, NodeStatus> nodes;  // Every member, and this node.
  NodeName coordinator;                  // Empty if there is none.
  unsigned minimum_standbys = 0;

  bool failover_ready = false;         // Losing the primary's node now would end in a promotion,
  NodeName successor;                  // most likely of this node.
  std::vector<std::string> obstacles;  // Why it would not, in whole sentences.
  std::string activity;                // What the cluster is doing or waiting for; empty if all is calm.
  std::vector<std::string> warnings;
  std::vector<Concern> concerns;  // What the readiness checks of all agents have found.

  std::optional<Rebuild> rebuild;
  ServicesStatus services;  // In place of Record::services, which may hold secrets.
};

}  // namespace efm::core
