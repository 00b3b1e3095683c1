#include "http/health.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <stdexcept>

#include "api/streams.h"
#include "core/base/text.h"
#include "host/text.h"

namespace efm::http {
namespace {

std::string parameter(const Query& query, const std::string& name) {
  return query.contains(name) ? query.at(name) : "";
}

// A double holds any lag that matters exactly, and cannot overflow.
double parse_lag(const std::string& text) {
  const std::map<std::string_view, unsigned> shifts{{"", 0}, {"B", 0}, {"kB", 10}, {"MB", 20}, {"GB", 30}, {"TB", 40}};
  char* unit = nullptr;
  const double number = std::strtod(text.c_str(), &unit);
  const auto shift = shifts.find(host::trim(unit));
  if (unit == text.c_str() || !std::isfinite(number) || number < 0 || shift == shifts.end()) {
    throw std::invalid_argument("lag must be a number of bytes, or a size such as 16kB or 1.5GB.");
  }
  return number * static_cast<double>(1ULL << shift->second);
}

// The primary's agent may be away, and this one may never have heard it. What a standby has received was written too.
Lsn latest_known_write(const core::Snapshot& snapshot) {
  Lsn latest{};
  for (const auto& [node, status] : snapshot.nodes) {
    const bool is_owner = snapshot.record && snapshot.record->primary.owner == node;
    if (is_owner || node == snapshot.self || (serves_reads(snapshot, node) && status.report.database.streaming)) {
      latest = std::max(latest, status.report.database.wal.received);
    }
  }
  return latest;
}

bool is_within_lag(const core::Snapshot& snapshot, const Query& query) {
  const std::string limit = parameter(query, "lag");
  if (limit.empty()) {
    return true;
  }
  const core::WalPosition& wal = snapshot.nodes.at(snapshot.self).report.database.wal;
  const Lsn position = parameter(query, "mode") == "write" ? wal.received : wal.replayed;
  return static_cast<double>(wal_distance(position, latest_known_write(snapshot))) <= parse_lag(limit);
}

bool passes_filters(const core::Snapshot& snapshot, const Query& query) {
  const bool streams = snapshot.nodes.at(snapshot.self).report.database.streaming;
  const std::string state = parameter(query, "replication_state");
  return is_within_lag(snapshot, query) && (state.empty() || (state == "streaming" && streams));
}

// As pg_stat_replication names it. Empty if it cannot be told, since a wrong guess would mislead either way.
std::string own_sync_state(const core::Snapshot& snapshot) {
  const core::Database& database = snapshot.nodes.at(snapshot.self).report.database;
  if (!database.streaming || !snapshot.record) {
    return "async";
  }
  if (const core::WalSender* sender = api::find_sender(snapshot, snapshot.self)) {
    return sender->sync_state;
  }
  const auto owner = snapshot.nodes.find(snapshot.record->primary.owner);
  if (owner == snapshot.nodes.end() || owner->second.heard) {
    return "async";
  }
  // The primary's agent is away, so its last word stands.
  const auto& senders = owner->second.report.database.senders;
  const auto sender = std::ranges::find(senders, database.application_name, &core::WalSender::application_name);
  if (sender != senders.end()) {
    return sender->sync_state;
  }
  const core::CommitRule& rule = snapshot.record->primary.commit_rule;
  const bool is_listed = rule.names.contains("*") || rule.names.contains(to_lower(database.application_name));
  return rule.count > 0 && is_listed ? "" : "async";
}

bool has_role(const core::Snapshot& snapshot, const NodeName& node) {
  return snapshot.record && core::may_write(*snapshot.record, node);
}

}  // namespace

bool serves_writes(const core::Snapshot& snapshot, const NodeName& node) {
  const core::NodeStatus& status = snapshot.nodes.at(node);
  const core::Report& report = status.report;
  if (!status.heard || !has_role(snapshot, node)) {
    return false;
  }
  const bool has_right = report.lease_version != 0 || snapshot.record.value().protection == core::Protection::waived;
  const bool is_primary = report.role == core::Role::primary || report.role == core::Role::promoting;
  const bool is_sound = is_primary && report.condition != core::Condition::failed;
  // Like its virtual IP, its clients stay with a server on a failing disk until it is replaced, and with one that turns
  // its agent away, say for want of a connection.
  const core::Database& database = report.database;
  const bool answers = database.state == core::ServerState::running || database.state == core::ServerState::refusing;
  return has_right && (is_sound || database.has_disk_fault) && answers && !database.in_recovery;
}

bool may_yet_serve_writes(const core::Snapshot& snapshot) {
  const core::Report& report = snapshot.nodes.at(snapshot.self).report;
  // One that has lost its lease goes on with its sessions if the lease returns.
  const bool is_judged = report.condition == core::Condition::failed;
  const bool may_run = report.database.state == core::ServerState::unknown || is_alive_as_primary(report.database);
  return has_role(snapshot, snapshot.self) && !is_judged && may_run && !serves_writes(snapshot, snapshot.self);
}

bool serves_reads(const core::Snapshot& snapshot, const NodeName& node) {
  const core::NodeStatus& status = snapshot.nodes.at(node);
  const core::Report& report = status.report;
  return status.heard && report.role == core::Role::standby && report.condition != core::Condition::failed &&
         core::is_running_standby(report.database);
}

std::optional<bool> passes_check(const core::Snapshot& snapshot, const Request& request) {
  const core::Database& database = snapshot.nodes.at(snapshot.self).report.database;
  const bool primary = serves_writes(snapshot, snapshot.self);
  const bool replica = passes_filters(snapshot, request.query) && serves_reads(snapshot, snapshot.self);
  const std::string sync_state = own_sync_state(snapshot);
  const bool sync = replica && sync_state == "sync";
  const bool quorum = replica && sync_state == "quorum";
  const bool async = replica && !sync && !quorum && !sync_state.empty();
  // Nodes have no tags, so none matches. Patroni ignores them in the checks for the leader.
  const bool untagged =
      std::ranges::none_of(request.query, [](const auto& each) { return each.first.starts_with("tag_"); });

  const std::map<std::string_view, bool> checks{
      {"/", primary},
      {"/primary", primary},
      {"/master", primary},
      {"/read-write", primary},
      {"/leader", primary},
      {"/standby-leader", false},
      {"/standby_leader", false},
      {"/replica", untagged && replica},
      {"/read-only", untagged && (replica || primary)},
      {"/sync", untagged && sync},
      {"/synchronous", untagged && sync},
      {"/quorum", untagged && quorum},
      {"/async", untagged && async},
      {"/asynchronous", untagged && async},
      {"/read-only-sync", untagged && (sync || primary)},
      {"/read-only-synchronous", untagged && (sync || primary)},
      {"/read-only-quorum", untagged && (quorum || primary)},
      {"/health", untagged && database.state == core::ServerState::running},
      {"/liveness", true},
      {"/readiness", primary || (replica && database.streaming)},
      {"/patroni", true},
  };
  std::string_view path = request.path;
  path.remove_suffix(path.size() > 1 && path.ends_with('/') ? 1 : 0);
  const auto check = checks.find(path);
  return check == checks.end() ? std::nullopt : std::optional{check->second};
}

}  // namespace efm::http
