#include "efmctl/output/overview.h"

#include <fmt/core.h>

#include <algorithm>

#include <functional>
#include "core/primary/readiness/checklist.h"

#include "api/streams.h"
#include "core/cluster/node.h"
#include "host/loop/clock.h"

namespace efm::ctl {
namespace {

using core::NodeStatus;
using core::Role;
using core::ServerState;
using core::Snapshot;

const core::Member* member_of(const Snapshot& snapshot, const NodeName& node) {
  return snapshot.record ? core::find_member(*snapshot.record, node) : nullptr;
}

bool has_departed(const Snapshot& snapshot, const NodeName& node) {
  const core::Member* member = member_of(snapshot, node);
  return !snapshot.nodes.at(node).heard && member != nullptr && member->presence == core::Presence::departed;
}

bool hosts_database(const Snapshot& snapshot, const NodeName& node) {
  const NodeStatus& status = snapshot.nodes.at(node);
  const core::Member* member = member_of(snapshot, node);
  return status.heard || member == nullptr ? status.report.role != Role::witness : member->has_database;
}

bool is_up(const NodeStatus& status) {
  return status.heard && status.report.database.state == ServerState::running;
}

std::vector<NodeName> running_as(const Snapshot& snapshot, Role role) {
  std::vector<NodeName> nodes;
  for (const auto& [node, status] : snapshot.nodes) {
    if (is_up(status) && status.report.role == role) {
      nodes.push_back(node);
    }
  }
  return nodes;
}

std::string database_state(const NodeStatus& status) {
  if (!status.heard) {
    const bool answers = status.probe == core::ProbeAnswer::writable || status.probe == core::ProbeAnswer::read_only;
    return answers ? "UP" : "UNKNOWN";
  }
  const ServerState state = status.report.database.state;
  if (state == ServerState::stopped || state == ServerState::crashed) {
    return "DOWN";
  }
  return state == ServerState::running ? "UP" : "UNKNOWN";
}

std::string database_trouble(const NodeStatus& status) {
  if (!status.heard) {
    return status.last_heard ? fmt::format("Its agent was last heard {} ago.", to_string(*status.last_heard))
                             : "Its agent has not been heard.";
  }
  const core::Database& database = status.report.database;
  return database.fault.empty() && !is_up(status) ? database.error : database.fault;
}

void describe_stream(const Snapshot& snapshot, const core::Database& database, NodeRow& row) {
  row.upstream = database.upstream;
  row.application_name = database.application_name;
  row.stream_status = database.streaming ? "streaming" : "not streaming";
  const core::WalSender* sender = api::find_sender(snapshot, row.address);
  if (sender != nullptr && database.streaming) {
    row.sync_state = sender->sync_state;
    row.replay_lag = to_string(sender->replay_lag);
  }
}

NodeRow describe_node(const Snapshot& snapshot, const NodeName& node, const NodeStatus& status) {
  NodeRow row{.address = node,
              .type = status.heard ? to_string(status.report.role) : "DOWN",
              .db = "N/A",
              .vip = status.report.vip,
              .vip_active = status.heard && status.report.holds_vip,
              .has_database = hosts_database(snapshot, node)};
  if (const auto& expiry = status.report.certificate_expiry) {
    row.certificate_expiry = host::to_iso8601(*expiry);
  }
  if (!row.has_database) {
    return row;
  }
  const core::Database& database = status.report.database;
  row.db = database_state(status);
  row.info = database_trouble(status);
  if (!is_up(status)) {
    row.db_type = "Unknown";
    row.lsn_received = row.lsn_replayed = "UNKNOWN";
    return row;
  }
  row.db_type = database.in_recovery ? "Standby" : "Primary";
  row.lsn_replayed = to_string(database.wal.replayed);
  if (database.in_recovery) {
    row.lsn_received = to_string(database.wal.received);
    describe_stream(snapshot, database, row);
  }
  return row;
}

bool has_any_database(const Snapshot& snapshot) {
  return std::ranges::any_of(snapshot.nodes, [&](const auto& each) { return hosts_database(snapshot, each.first); });
}

std::vector<std::string> shared_problems(const Snapshot& snapshot) {
  std::vector<std::string> problems;
  if (!snapshot.record) {
    problems.emplace_back("This agent has not joined a cluster yet.");
  }
  for (const auto& [node, status] : snapshot.nodes) {
    if (!has_departed(snapshot, node)) {
      std::ranges::move(node_problems(snapshot, node), std::back_inserter(problems));
    }
  }
  const std::size_t primaries = running_as(snapshot, Role::primary).size();
  if (primaries > 1) {
    problems.emplace_back("More than one primary database was found.");
  } else if (primaries == 0 && has_any_database(snapshot)) {
    problems.emplace_back("No primary database was found.");
  }
  return problems;
}

// Under load a standby is always a little behind. It is in sync for as long as it keeps up.
bool is_in_sync(const Snapshot& snapshot, const NodeName& node, const core::Database& primary) {
  const core::Report& report = snapshot.nodes.at(node).report;
  const core::Database& standby = report.database;
  // The positions were not read at one instant, so a standby may seem to be ahead.
  if ((standby.delayed ? standby.wal.received : standby.wal.replayed) >= primary.wal.replayed) {
    return true;
  }
  if (!standby.streaming || standby.replay_paused) {
    return false;
  }
  if (report.readiness) {
    return std::ranges::count(report.readiness->concerns, core::check::replay, &core::Concern::check) == 0;
  }
  // An agent of an earlier release does not judge that, so its sender's measure must do.
  const core::WalSender* sender = api::find_sender(snapshot, node);
  return sender != nullptr && sender->replay_lag < core::least_tolerated_lag;
}

}  // namespace

std::vector<NodeRow> node_rows(const Snapshot& snapshot) {
  std::vector<NodeRow> rows;
  for (const auto& [node, status] : snapshot.nodes) {
    if (!has_departed(snapshot, node)) {
      rows.push_back(describe_node(snapshot, node, status));
    }
  }
  std::ranges::stable_sort(rows, std::greater{}, [&](const NodeRow& row) {
    const NodeStatus& status = snapshot.nodes.at(row.address);
    return std::pair{status.heard, status.report.role};
  });
  return rows;
}

std::map<NodeName, std::string> membership(const core::Snapshot& snapshot) {
  const core::Record record = snapshot.record.value_or(core::Record{});
  const core::Resets& resets = record.resets;
  if (resets.tie_breaker.empty() && resets.disabled.empty() && resets.watchdogs.empty()) {
    return {};
  }
  std::map<NodeName, std::string> states;
  for (const auto& [node, status] : snapshot.nodes) {
    states[node] = core::node_state(record, node, status.heard);
  }
  return states;
}

std::vector<NodeName> missing_nodes(const Snapshot& snapshot) {
  std::vector<NodeName> missing;
  for (const auto& [node, status] : snapshot.nodes) {
    if (!status.heard && !has_departed(snapshot, node)) {
      missing.push_back(node);
    }
  }
  return missing;
}

std::vector<std::string> node_problems(const Snapshot& snapshot, const NodeName& node) {
  const NodeStatus& status = snapshot.nodes.at(node);
  const core::Report& report = status.report;
  if (!status.heard) {
    return {fmt::format("The agent on {} cannot be heard.", node)};
  }
  if (report.role == Role::idle) {
    return {fmt::format("The agent on {} is idle.", node)};
  }
  if (report.role != Role::witness && (!is_up(status) || !report.database.fault.empty())) {
    return {fmt::format("The database on {} is not working.", node)};
  }
  if (report.role == Role::primary && report.condition == core::Condition::isolated) {
    return {fmt::format("The primary on {} is cut off from the other nodes.", node)};
  }
  return {};
}

std::vector<std::string> cluster_problems(const Snapshot& snapshot) {
  std::vector<std::string> problems = shared_problems(snapshot);
  const std::vector<NodeName> primaries = running_as(snapshot, Role::primary);
  const std::vector<NodeName> standbys = running_as(snapshot, Role::standby);
  const auto lags = [&](const NodeName& standby) {
    return !is_in_sync(snapshot, standby, snapshot.nodes.at(primaries[0]).report.database);
  };
  if (standbys.empty() && has_any_database(snapshot)) {
    problems.emplace_back("No standby databases were found.");
  } else if (primaries.size() == 1 && std::ranges::any_of(standbys, lags)) {
    problems.emplace_back("One or more standby databases are not in sync with the primary database.");
  }
  return problems;
}

std::vector<std::string> replication_problems(const Snapshot& snapshot) {
  std::vector<std::string> problems = shared_problems(snapshot);
  for (const NodeName& standby : running_as(snapshot, Role::standby)) {
    if (!snapshot.nodes.at(standby).report.database.streaming) {
      problems.push_back(fmt::format("The standby on {} is not streaming.", standby));
    }
  }
  return problems;
}

std::vector<std::string> readiness(const Snapshot& snapshot) {
  if (snapshot.failover_ready) {
    return {fmt::format("A failover would succeed now, most likely to {}.", snapshot.successor)};
  }
  std::vector<std::string> sentences = snapshot.obstacles;
  sentences.insert(sentences.begin(), "A failover would not succeed now.");
  return sentences;
}

std::vector<std::string> remarks(const Snapshot& snapshot) {
  std::vector<std::string> sentences = snapshot.warnings;
  if (!snapshot.activity.empty()) {
    sentences.insert(sentences.begin(), snapshot.activity);
  }
  for (const auto& [node, status] : snapshot.nodes) {
    if (has_departed(snapshot, node)) {
      sentences.push_back(fmt::format("The agent on {} was stopped.", node));
    }
  }
  return sentences;
}

}  // namespace efm::ctl
