#include "http/documents.h"

#include <nlohmann/json.hpp>

#include "api/streams.h"
#include "host/loop/clock.h"
#include "http/health.h"

namespace efm::http {
namespace {

using Json = nlohmann::json;

// A server's error message may be in any encoding.
std::string json_text(const Json& document) {
  return document.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

const char* role_word(core::Role role) {
  switch (role) {
    case core::Role::witness:
      return "witness";
    case core::Role::standby:
      return "replica";
    case core::Role::promoting:
      return "promoting";
    case core::Role::primary:
      return "primary";
    case core::Role::idle:
      break;
  }
  return "idle";
}

const char* state_word(core::ServerState state) {
  switch (state) {
    case core::ServerState::stopped:
      return "stopped";
    case core::ServerState::crashed:
      return "crashed";
    case core::ServerState::starting:
      return "starting";
    case core::ServerState::stopping:
      return "stopping";
    case core::ServerState::running:
      return "running";
    case core::ServerState::refusing:
      return "refusing";
    case core::ServerState::unresponsive:
      return "unresponsive";
    case core::ServerState::unknown:
      break;
  }
  return "unknown";
}

void add_replication(const core::Snapshot& snapshot, const NodeName& node, Json& member) {
  const core::Database& database = snapshot.nodes.at(node).report.database;
  member["upstream"] = database.upstream;
  if (!serves_reads(snapshot, node)) {
    return;
  }
  member["replication_state"] = database.streaming ? "streaming" : "stopped";
  member["replay_paused"] = database.replay_paused;
  if (const auto lag = api::bytes_behind_primary(snapshot, database.wal.replayed)) {
    member["lag"] = *lag;
  }
  if (const core::WalSender* sender = api::find_sender(snapshot, node); sender != nullptr && database.streaming) {
    member["sync_state"] = sender->sync_state;
  }
}

Json member_json(const core::Snapshot& snapshot, const NodeName& node) {
  const core::NodeStatus& status = snapshot.nodes.at(node);
  const core::Database& database = status.report.database;
  Json member;
  member["name"] = node;
  member["heard"] = status.heard;
  member["role"] = status.heard ? role_word(status.report.role) : "unknown";
  member["state"] = status.heard ? state_word(database.state) : "unknown";
  member["writable"] = serves_writes(snapshot, node);
  member["voter"] = snapshot.record && snapshot.record->voters.contains(node);
  if (status.last_heard) {
    member["last_heard_ms"] = status.last_heard->count();
  }
  if (status.heard && status.report.holds_vip) {
    member["vip"] = status.report.vip;
  }
  if (status.heard && status.report.role != core::Role::witness) {
    member["timeline"] = database.wal.timeline;
    member["lsn"] = to_string(database.wal.replayed);
    member["problem"] = database.fault.empty() ? database.error : database.fault;
  }
  if (database.in_recovery) {
    add_replication(snapshot, node, member);
  }
  return member;
}

Json groups_json(const core::Snapshot& snapshot) {
  Json json = Json::array();
  for (const core::GroupStatus& group : snapshot.services.groups) {
    for (const core::IncarnationStatus& incarnation : group.incarnations) {
      const bool is_numbered = group.incarnations.size() > 1;
      json.push_back({{"name", is_numbered ? group.name + ":" + std::to_string(incarnation.number) : group.name},
                      {"node", incarnation.node},
                      {"state", incarnation.state}});
    }
  }
  return json;
}

Json operation_json(const core::Operation& operation) {
  Json json;
  json["kind"] = to_string(operation.kind);
  json["reason"] = operation.reason;
  json["from"] = operation.old_primary;
  json["to"] = operation.candidate;
  json["outcome"] = operation.ending == core::Ending::succeeded ? "succeeded" : "cancelled";
  if (operation.ending == core::Ending::none) {
    json["outcome"] = "running";
  }
  json["steps"] = Json::array();
  for (const core::Step& step : operation.steps) {
    json["steps"].push_back({{"name", step.name}, {"at", host::to_iso8601(step.at)}, {"detail", step.detail}});
  }
  return json;
}

}  // namespace

std::string node_document(const core::Snapshot& snapshot) {
  return json_text(member_json(snapshot, snapshot.self));
}

std::string cluster_document(const std::string& cluster, const core::Snapshot& snapshot) {
  Json json;
  json["scope"] = cluster;
  json["seen_by"] = snapshot.self;
  json["taken_at"] = host::to_iso8601(snapshot.taken_at);
  json["coordinator"] = snapshot.coordinator;
  json["pause"] = snapshot.record && snapshot.record->paused;
  json["failover_ready"] = snapshot.failover_ready;
  json["successor"] = snapshot.successor;
  json["obstacles"] = snapshot.obstacles;
  json["activity"] = snapshot.activity;
  json["warnings"] = snapshot.warnings;
  json["groups"] = groups_json(snapshot);
  for (const auto& [node, status] : snapshot.nodes) {
    json["members"].push_back(member_json(snapshot, node));
  }
  return json_text(json);
}

std::string history_document(const core::Snapshot& snapshot) {
  Json json = Json::array();
  if (const auto& record = snapshot.record) {
    for (const core::Operation& operation : record->history) {
      json.push_back(operation_json(operation));
    }
    if (const auto& running = record->operation) {
      json.push_back(operation_json(*running));
    }
  }
  return json_text(json);
}

}  // namespace efm::http
