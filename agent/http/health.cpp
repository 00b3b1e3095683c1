#include "http/health.h"

#include <algorithm>
#include <charconv>
#include <stdexcept>

#include "api/streams.h"

namespace efm::http {
namespace {

std::string parameter(const Query& query, const std::string& name) {
  return query.contains(name) ? query.at(name) : "";
}

// A double holds any lag that matters exactly, and cannot overflow.
double parse_lag(const std::string& text) {
  const std::map<std::string_view, unsigned> shifts{{"", 0}, {"B", 0}, {"kB", 10}, {"MB", 20}, {"GB", 30}, {"TB", 40}};
  std::uint64_t number = 0;
  const char* end = text.data() + text.size();
  const auto [unit, error] = std::from_chars(text.data(), end, number);
  const auto shift = shifts.find(std::string_view{unit, end});
  if (error != std::errc{} || shift == shifts.end()) {
    throw std::invalid_argument("lag must be a number of bytes, or a size such as 16kB or 10MB.");
  }
  return static_cast<double>(number) * static_cast<double>(1ULL << shift->second);
}

bool is_within_lag(const core::Snapshot& snapshot, const Query& query) {
  const std::string limit = parameter(query, "lag");
  if (limit.empty()) {
    return true;
  }
  const double most = parse_lag(limit);
  const core::WalPosition& wal = snapshot.nodes.at(snapshot.self).report.database.wal;
  const Lsn position = parameter(query, "mode") == "write" ? wal.received : wal.replayed;
  const auto lag = api::bytes_behind_primary(snapshot, position);
  return lag && static_cast<double>(*lag) <= most;
}

bool passes_filters(const core::Snapshot& snapshot, const Query& query) {
  const bool streams = snapshot.nodes.at(snapshot.self).report.database.streaming;
  const std::string state = parameter(query, "replication_state");
  // Nodes have no tags, so none matches.
  const bool wants_tag = std::ranges::any_of(query, [](const auto& each) { return each.first.starts_with("tag_"); });
  return is_within_lag(snapshot, query) && (state.empty() || (state == "streaming" && streams)) && !wants_tag;
}

}  // namespace

bool serves_writes(const core::Snapshot& snapshot, const NodeName& node) {
  const core::NodeStatus& status = snapshot.nodes.at(node);
  const core::Report& report = status.report;
  if (!status.heard || !snapshot.record || !core::may_write(*snapshot.record, node)) {
    return false;
  }
  const bool has_right = report.lease_version != 0 || snapshot.record->protection == core::Protection::waived;
  const bool is_sound = report.role == core::Role::primary && report.condition != core::Condition::failed;
  // Like its virtual IP, its clients stay with a server on a failing disk until it is replaced.
  return has_right && (is_sound || report.database.has_disk_fault) && core::is_running_primary(report.database);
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
  const core::WalSender* sender = database.streaming ? api::find_sender(snapshot, snapshot.self) : nullptr;
  const bool sync = replica && sender != nullptr && sender->sync_state == "sync";
  const bool quorum = replica && sender != nullptr && sender->sync_state == "quorum";
  const bool async = replica && !sync && !quorum;

  const std::map<std::string_view, bool> checks{
      {"/", primary},
      {"/primary", primary},
      {"/master", primary},
      {"/read-write", primary},
      {"/leader", primary},
      {"/standby-leader", false},
      {"/replica", replica},
      {"/read-only", replica || primary},
      {"/sync", sync},
      {"/synchronous", sync},
      {"/quorum", quorum},
      {"/async", async},
      {"/asynchronous", async},
      {"/read-only-sync", sync || primary},
      {"/read-only-quorum", quorum || primary},
      {"/health", database.state == core::ServerState::running},
      {"/liveness", true},
      {"/readiness", primary || (replica && database.streaming)},
      {"/patroni", true},
  };
  const auto check = checks.find(request.path);
  return check == checks.end() ? std::nullopt : std::optional{check->second};
}

}  // namespace efm::http
