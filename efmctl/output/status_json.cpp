#include "efmctl/output/status_json.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "efmctl/output/history_text.h"
#include "efmctl/output/overview.h"

namespace efm::ctl {
namespace {

using Json = nlohmann::json;

// ASCII only, so that no server's text needs escaping again on its way to a terminal.
std::string to_line(const Json& json) {
  return json.dump(-1, ' ', true, Json::error_handler_t::replace);
}

Json common_keys(const NodeRow& row) {
  return {{"type", row.type}, {"db", row.db}, {"vip", row.vip}, {"vip_active", row.vip_active}};
}

// Empty when all is well, as in EFM.
std::vector<std::string> cluster_messages(const core::Snapshot& snapshot) {
  std::vector<std::string> messages = cluster_problems(snapshot);
  if (!snapshot.failover_ready) {
    std::ranges::move(readiness(snapshot), std::back_inserter(messages));
  }
  std::ranges::move(remarks(snapshot), std::back_inserter(messages));
  return messages;
}

// `work` is an operation or a job.
Json history_keys(const std::string& kind, const auto& work) {
  Json steps = Json::array();
  for (const core::Step& step : work.steps) {
    steps.push_back({{"name", step.name}, {"at", utc_text(step.at)}, {"detail", step.detail}});
  }
  return {{"kind", kind},
          {"outcome", outcome_of(work.ending)},
          {"reason", work.reason},
          {"duration_ms", duration_of(work.steps).count()},
          {"steps", steps}};
}

}  // namespace

std::string cluster_json(const core::Snapshot& snapshot) {
  Json nodes = Json::object();
  for (const NodeRow& row : node_rows(snapshot)) {
    Json& node = nodes[row.address] = common_keys(row);
    // The key agent is EFM 3's, and those that begin with xlog are also EFM 4's.
    node["agent"] = row.type == "DOWN" ? "DOWN" : "UP";
    if (row.has_database) {
      node["lsn"] = node["xlog"] = row.lsn_replayed;
      node["lsnReceive"] = node["xlogReceive"] = row.lsn_received;
      node["lsnInfo"] = node["xloginfo"] = row.info;
    }
    if (const core::NodeStatus& status = snapshot.nodes.at(row.address);
        status.heard && !status.report.database.configuration.pending_restart.empty()) {
      node["pendingrestart"] = status.report.database.configuration.pending_restart;
    }
    if (const core::NodeStatus& status = snapshot.nodes.at(row.address);
        status.heard && status.report.rebuild && status.report.rebuild->ending == core::Ending::none) {
      const core::Rebuild& rebuild = *status.report.rebuild;
      node["rebuild"] = {
          {"step", rebuild.detail}, {"bytes_done", rebuild.bytes_done}, {"bytes_total", rebuild.bytes_total}};
    }
    if (!row.certificate_expiry.empty()) {
      node["certificateexpiry"] = row.certificate_expiry;
    }
  }
  const core::Record record = snapshot.record.value_or(core::Record{});
  Json status = {{"nodes", nodes},
                 {"allowednodes", record.allowed},
                 {"membershipcoordinator", snapshot.coordinator},
                 {"failoverpriority", record.primary.priority},
                 {"minimumstandbys", snapshot.minimum_standbys},
                 {"missingnodes", missing_nodes(snapshot)},
                 {"messages", cluster_messages(snapshot)},
                 {"failoverready", snapshot.failover_ready}};
  if (const auto& switchover = record.planned.switchover) {
    status["scheduledswitchover"] = {
        {"at", utc_text(switchover->at)}, {"from", switchover->primary}, {"to", switchover->target}};
  }
  if (const auto states = membership(snapshot); !states.empty()) {
    status["membership"] = states;
  }
  return to_line(status);
}

std::string node_json(const core::Snapshot& snapshot) {
  Json node = Json::object();
  for (const NodeRow& row : node_rows(snapshot)) {
    if (row.address == snapshot.self) {
      node = common_keys(row);
      node["address"] = row.address;
      node["vip_active"] = row.vip_active ? "true" : "false";  // EFM has a string here, and a boolean elsewhere.
    }
  }
  return to_line(node);
}

std::string replication_json(const core::Snapshot& snapshot) {
  Json nodes = Json::object();
  for (const NodeRow& row : node_rows(snapshot)) {
    Json& node = nodes[row.address] = common_keys(row);
    node["upstream"] = row.upstream;
    node["application_name"] = row.application_name;
    node["sync_state"] = row.sync_state;
    node["status"] = row.stream_status;
    node["lsn_receive"] = row.lsn_received;
    node["lsn"] = row.lsn_replayed;
    node["replay_lag"] = row.replay_lag;
  }
  return to_line({{"nodes", nodes}, {"messages", replication_problems(snapshot)}});
}

std::string operations_json(const core::Snapshot& snapshot) {
  Json operations = Json::array();
  for (const core::Operation& operation : operations_of(snapshot)) {
    Json& entry = operations.emplace_back(history_keys(to_string(operation.kind), operation));
    entry["from"] = operation.old_primary;
    entry["to"] = operation.candidate;
  }
  Json history = {{"operations", operations}};
  for (const core::Job& job : snapshot.record ? snapshot.record->jobs : core::Jobs{}) {
    history["jobs"].push_back(history_keys(job.kind, job));
  }
  return to_line(history);
}

std::string reply_json(const core::Reply& reply) {
  return to_line({{"outcome", reply.ok ? "succeeded" : "refused"}, {"detail", reply.text}});
}

std::string job_json(const core::Job& job) {
  return to_line(history_keys(job.kind, job));
}

}  // namespace efm::ctl
