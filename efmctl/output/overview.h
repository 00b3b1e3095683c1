// A snapshot in EFM's terms. The text and JSON forms of the status both come from this.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/model/snapshot.h"

namespace efm::ctl {

struct NodeRow {
  NodeName address;
  std::string type;  // A role, or DOWN for an agent that is not heard.
  std::string db;    // UP, DOWN, UNKNOWN or N/A.
  std::string vip;
  bool vip_active = false;
  bool has_database = false;
  std::string certificate_expiry;  // The earliest of those that its agent has loaded; empty if unknown.

  std::string db_type;  // Primary or Standby, as the database itself says; otherwise Unknown.
  std::string lsn_received;
  std::string lsn_replayed;
  std::string info;  // What is wrong with the database.

  std::string upstream;
  std::string application_name;
  std::string sync_state;
  std::string stream_status;
  std::string replay_lag;
};

// The primary first. Nodes that were stopped cleanly are left out, as in EFM.
std::vector<NodeRow> node_rows(const core::Snapshot& snapshot);

// UP, DOWN, UNKNOWN, STOPPED or DISABLED, for each member. Empty where nothing can be reset or is disabled.
std::map<NodeName, std::string> membership(const core::Snapshot& snapshot);

// The members that have vanished.
std::vector<NodeName> missing_nodes(const core::Snapshot& snapshot);

// Each of these is empty exactly when its command exits with 0.
std::vector<std::string> cluster_problems(const core::Snapshot& snapshot);
std::vector<std::string> replication_problems(const core::Snapshot& snapshot);
std::vector<std::string> node_problems(const core::Snapshot& snapshot, const NodeName& node);

// Whether a failover would succeed now and why not, in whole sentences.
std::vector<std::string> readiness(const core::Snapshot& snapshot);

// What the cluster is doing, and what the DBA should know.
std::vector<std::string> remarks(const core::Snapshot& snapshot);

}  // namespace efm::ctl
