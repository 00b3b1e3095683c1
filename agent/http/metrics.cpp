#include "http/metrics.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "api/streams.h"
#include "host/text.h"
#include "http/health.h"

namespace efm::http {
namespace {

std::string label(std::string_view name, std::string_view value) {
  std::string escaped;
  for (const char c : host::one_line(value)) {
    escaped += c == '"' || c == '\\' ? std::string{'\\', c} : std::string{c};
  }
  return fmt::format("{}=\"{}\"", name, escaped);
}

class Exposition {
 public:
  explicit Exposition(const std::string& cluster) : cluster_label_{label("cluster", cluster)} {}

  // Begins a metric, whose samples follow.
  Exposition& metric(std::string_view name, std::string_view help) {
    name_ = name;
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} gauge\n", name, help);
    return *this;
  }

  template <typename Number>
  void sample(Number value, const std::string& labels = {}) {
    // The plus turns a bool into 0 or 1.
    text_ += fmt::format("{}{{{}{}{}}} {}\n", name_, cluster_label_, labels.empty() ? "" : ",", labels, +value);
  }

  template <typename Number>
  void sample_if(bool is_known, Number value) {
    if (is_known) {
      sample(value);
    }
  }

  const std::string& text() const { return text_; }

 private:
  std::string cluster_label_;
  std::string_view name_;
  std::string text_;
};

void expose_cluster(const core::Snapshot& snapshot, const core::Record& record, Exposition& out) {
  const auto voters_heard = std::ranges::count_if(
      snapshot.nodes, [&](const auto& node) { return node.second.heard && record.voters.contains(node.first); });
  out.metric("efm_failover_ready", "1 if losing the primary's node now would end in a promotion.")
      .sample_if(!record.primary.owner.empty(), snapshot.failover_ready);
  out.metric("efm_paused", "1 while failover is paused.").sample(record.paused);
  out.metric("efm_voters", "The number of voters.").sample(record.voters.size());
  out.metric("efm_voters_heard", "The voters that this agent hears, itself included.").sample(voters_heard);
  out.metric("efm_coordinator", "1 if this agent is the coordinator.").sample(snapshot.coordinator == snapshot.self);
  out.metric("efm_epoch", "Rises whenever a right to run something is given or taken away.")
      .sample(static_cast<std::uint64_t>(record.epoch));
  out.metric("efm_warnings", "The number of warnings in the status.").sample(snapshot.warnings.size());
  out.metric("efm_operation_running", "1 during a change of primary.").sample(record.operation.has_value());

  std::map<std::string, WallTime> last_ends;
  for (const core::Operation& operation : record.history) {
    if (operation.ending == core::Ending::succeeded && !operation.steps.empty()) {
      last_ends[to_string(operation.kind)] = operation.steps.back().at;
    }
  }
  out.metric("efm_last_promotion_timestamp_seconds", "When the latest change of primary of each `kind` succeeded.");
  for (const auto& [kind, end] : last_ends) {
    out.sample(in_seconds(end.time_since_epoch()), label("kind", kind));
  }
}

void expose_members(const core::Snapshot& snapshot, Exposition& out) {
  out.metric("efm_member_heard", "1 if this agent hears that `member`.");
  for (const auto& [node, status] : snapshot.nodes) {
    out.sample(status.heard, label("member", node));
  }
  out.metric("efm_member_silence_seconds", "The time since this agent last heard that `member`.");
  for (const auto& [node, status] : snapshot.nodes) {
    if (const auto& silence = status.last_heard) {
      out.sample(in_seconds(*silence), label("member", node));
    }
  }
}

void expose_checks(const core::Snapshot& snapshot, Exposition& out) {
  std::set<std::string> failing;
  for (const core::Concern& concern : snapshot.concerns) {
    if (!concern.is_advice) {
      failing.insert(label("member", concern.node) + "," + label("check", concern.check));
    }
  }
  out.metric("efm_check_failing", "1 for each readiness `check` that fails for a `member`.");
  for (const std::string& labels : failing) {
    out.sample(1, labels);
  }
}

void expose_certificates(const core::Snapshot& snapshot, Exposition& out) {
  out.metric("efm_certificate_expiry_timestamp_seconds", "When the first of this agent's loaded certificates expires.");
  if (const auto& expiry = snapshot.nodes.at(snapshot.self).report.certificate_expiry) {
    out.sample(in_seconds(expiry->time_since_epoch()));
  }
}

void expose_database(const core::Snapshot& snapshot, Exposition& out) {
  const core::Report& report = snapshot.nodes.at(snapshot.self).report;
  const core::Database& database = report.database;
  const bool has_database = report.role != core::Role::witness;
  const bool is_running = database.state == core::ServerState::running;
  const bool is_standby = serves_reads(snapshot, snapshot.self);
  const auto lag = api::bytes_behind_primary(snapshot, database.wal.replayed);
  const core::WalSender* sender = api::find_sender(snapshot, snapshot.self);

  out.metric("efm_primary", "1 if this node passes the check `/primary`.")
      .sample_if(has_database, serves_writes(snapshot, snapshot.self));
  out.metric("efm_standby", "1 if this node passes the check `/replica`.").sample_if(has_database, is_standby);
  out.metric("efm_idle", "1 if the agent does not monitor its database.")
      .sample_if(has_database, report.role == core::Role::idle);
  out.metric("efm_vip_held", "1 if this node holds the virtual IP.").sample_if(!report.vip.empty(), report.holds_vip);
  out.metric("efm_postgres_running", "1 if PostgreSQL answers the agent.").sample_if(has_database, is_running);
  out.metric("efm_postgres_timeline", "The server's timeline.").sample_if(is_running, database.wal.timeline);
  out.metric("efm_wal_received_bytes", "The WAL position that is flushed or received.")
      .sample_if(is_running, static_cast<std::uint64_t>(database.wal.received));
  out.metric("efm_wal_replayed_bytes", "The WAL position that is replayed.")
      .sample_if(is_running, static_cast<std::uint64_t>(database.wal.replayed));
  out.metric("efm_standby_streaming", "1 if the standby streams.").sample_if(is_standby, database.streaming);
  out.metric("efm_standby_synchronous", "1 if commits can wait for the standby.")
      .sample_if(is_standby, sender != nullptr && (sender->sync_state == "sync" || sender->sync_state == "quorum"));
  out.metric("efm_standby_replay_paused", "1 if replay is paused.").sample_if(is_standby, database.replay_paused);
  out.metric("efm_standby_lag_bytes", "How far replay is behind the primary's last report.")
      .sample_if(is_standby && lag.has_value(), lag.value_or(0));
}

}  // namespace

std::string metrics_text(const std::string& cluster, const core::Snapshot& snapshot) {
  Exposition out{cluster};
  expose_cluster(snapshot, snapshot.record.value_or(core::Record{}), out);
  expose_members(snapshot, out);
  expose_checks(snapshot, out);
  expose_certificates(snapshot, out);
  expose_database(snapshot, out);
  return out.text();
}

}  // namespace efm::http
