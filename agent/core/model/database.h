// What an agent can observe of a PostgreSQL server, as plain values.
#pragma once

#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "core/base/types.h"
#include "core/model/managed_settings.h"

namespace efm::core {

enum class ServerState {
  unknown,       // Not looked at yet, or this node has no database.
  stopped,       // No postmaster; it was shut down cleanly, or there is no data directory.
  crashed,       // No postmaster, and no sign of a clean shutdown. Backends may live on.
  starting,      // The postmaster lives and is not ready for connections.
  stopping,      // The postmaster is shutting down.
  running,       // It answered our query.
  refusing,      // It answered with an error, such as a wrong password or too many clients.
  unresponsive,  // The postmaster exists and did not answer in time.
};

struct WalPosition {
  std::uint32_t timeline = 0;
  Lsn received{};  // Flushed on a primary; on a standby, the larger of received and replayed.
  Lsn replayed{};  // Equal to `received` on a primary.

  bool operator==(const WalPosition&) const = default;
};

using Positions = std::map<NodeName, WalPosition>;

// Later timelines first, then more WAL. Only positions within one lineage can be compared.
inline bool holds_more(const WalPosition& one, const WalPosition& other) {
  return std::tie(one.timeline, one.received) > std::tie(other.timeline, other.received);
}

// A row of pg_stat_replication.
struct WalSender {
  std::string application_name;
  std::string client_address;
  std::string state;
  std::string sync_state;
  Lsn flushed{};
  Duration replay_lag{};

  bool operator==(const WalSender&) const = default;
};

// The file in state.dir from which a standby that streams as db.user takes its password.
inline constexpr std::string_view agents_passfile_name = "efm.passfile";

// What a standby needs to reach its upstream. It may hold a password, so it is never shown.
struct UpstreamSettings {
  std::string conninfo;
  std::string restore_command;

  bool operator==(const UpstreamSettings&) const = default;
};

// One observation of the local server. Fields that need a query keep their last known values while it does not answer.
struct Database {
  ServerState state = ServerState::unknown;
  // A live server: it is in recovery. Otherwise: it would start in recovery.
  bool in_recovery = false;
  // The data directory holds the fence file: a standby.signal that keeps a former primary from starting writable.
  bool marked = false;
  // A rewind or a clone was begun and not finished, so the data directory cannot start.
  bool rebuilding = false;
  // It is marked, and its processes are stopped by a signal. They can go on, so this is no proof of a stop.
  bool suspended = false;
  // It is in recovery, and has been asked to end that.
  bool promoting = false;
  // The data directory was copied from a backup, and no server has started in it since.
  bool has_backup_label = false;
  bool is_unreadable = false;
  // Why the server is useless although it may answer: a hung or full disk, a failed custom monitor.
  std::string fault;
  bool has_disk_fault = false;
  // Why the state is not `running`, in words for the DBA.
  std::string error;

  std::uint64_t run = 0;  // Tells one postmaster from the next.
  Configuration configuration;

  std::uint64_t system_id = 0;  // 0 if unknown.
  WalPosition wal;
  bool is_measuring = false;  // Its WAL files are still being read, so it may hold more than `wal` says.
  WalPosition branch_point;   // Where its timeline left the one before. Empty on the first, or if unknown.
  Lsn checkpoint{};           // Where the latest checkpoint record starts.
  Lsn redo{};                 // Where replay from that checkpoint would begin.

  // A standby's side.
  std::string upstream;           // The host in primary_conninfo; empty if there is none.
  std::string application_name;   // The name under which it streams.
  bool has_default_name = false;  // Nobody chose that name, so any other receiver may bear it too.
  bool detached = false;          // An agent has withdrawn primary_conninfo and keeps the value.
  bool has_host_list = false;     // primary_conninfo names several hosts.
  bool streaming = false;
  NodeName differs_from;         // An upstream whose WAL differs from its own within one timeline.
  bool wal_overwritten = false;  // Its upstream has sent other WAL in place of some that it had replayed.
  bool replay_paused = false;
  bool delayed = false;       // recovery_min_apply_delay is set.
  bool copies_slots = false;  // Nothing keeps it from copying the failover slots of its upstream.
  UpstreamSettings upstream_settings;

  // A sender's side.
  std::string synchronous_standby_names;
  std::vector<WalSender> senders;
  std::map<std::string, Lsn> physical_slots;  // Each with its restart position.
  std::set<std::string> logical_slots;        // The usable ones, copies from the primary among them.
  bool has_failover_slots = false;  // Its own logical slots include some that PostgreSQL is to copy to the standbys.

  bool has_guard = false;  // The server has loaded efm_guard.

  bool operator==(const Database&) const = default;
};

// Whether a postmaster exists.
inline bool is_alive(const Database& database) {
  return database.state != ServerState::unknown && database.state != ServerState::stopped &&
         database.state != ServerState::crashed;
}

inline bool is_down(const Database& database) {
  return database.state == ServerState::stopped || database.state == ServerState::crashed;
}

// Whether or not it answers its agent, it may be taking writes.
inline bool is_alive_as_primary(const Database& database) {
  return is_alive(database) && !database.in_recovery;
}

// It may be taking writes, or will without anyone's further doing.
inline bool is_leaving_recovery(const Database& database) {
  return is_alive(database) && (!database.in_recovery || database.promoting);
}

inline bool is_running_primary(const Database& database) {
  return database.state == ServerState::running && !database.in_recovery;
}

inline bool is_running_standby(const Database& database) {
  return database.state == ServerState::running && database.in_recovery;
}

// It is down, or runs or starts as a standby.
inline bool has_stepped_down(const Database& database) {
  const bool starts_as_standby = database.state == ServerState::starting && database.in_recovery;
  return is_down(database) || is_running_standby(database) || starts_as_standby;
}

// What came of connecting to another node's database.
enum class ProbeAnswer {
  none,          // Refused by the kernel, unreachable or silent.
  writable,      // It answered and is not in recovery.
  read_only,     // It answered and is in recovery.
  error,         // A working server refused us: too many clients, a wrong password.
  transitional,  // "Starting up" or "shutting down".
  untested,      // This node could not even try: it has no address for the name, or no password.
};

struct ProbeResult {
  ProbeAnswer answer = ProbeAnswer::none;
  Lsn replayed{};  // With `read_only`.
  std::string detail;
  bool promoting = false;       // With `read_only`: a request to promote is waiting.
  std::uint64_t system_id = 0;  // With `writable`; 0 if unknown.
};

}  // namespace efm::core
