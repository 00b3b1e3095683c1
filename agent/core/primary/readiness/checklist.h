// What the core asks the readiness checks to try.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/cluster/view.h"

namespace efm::core {

// The values of Concern::check. docs/readiness.md says what each covers. They are sent and shown: never change one.
namespace check {
inline constexpr const char* address = "address";
inline constexpr const char* agents = "agents";
inline constexpr const char* client_link = "client_link";
inline constexpr const char* commands = "commands";
inline constexpr const char* configuration = "configuration";
inline constexpr const char* data_directory = "data_directory";
inline constexpr const char* fence_script = "fence_script";
inline constexpr const char* hooks = "hooks";
inline constexpr const char* limits = "limits";
inline constexpr const char* login = "login";
inline constexpr const char* pg_hba = "pg_hba";
inline constexpr const char* pgbouncer = "pgbouncer";
inline constexpr const char* ping = "ping";
inline constexpr const char* ping_server = "ping_server";
inline constexpr const char* privileges = "privileges";
inline constexpr const char* programs = "programs";
inline constexpr const char* record = "record";
inline constexpr const char* replay = "replay";
inline constexpr const char* reset_device = "reset_device";
inline constexpr const char* reset_line = "reset_line";
inline constexpr const char* restart = "restart";
inline constexpr const char* rights = "rights";
inline constexpr const char* settings = "settings";
inline constexpr const char* stalled = "stalled";
inline constexpr const char* state_folder = "state_folder";
inline constexpr const char* streaming = "streaming";
inline constexpr const char* synchronous = "synchronous";
inline constexpr const char* unit = "unit";
inline constexpr const char* upstream = "upstream";
inline constexpr const char* vip_clients = "vip_clients";
inline constexpr const char* vip_interface = "vip_interface";
inline constexpr const char* vip_taken = "vip_taken";
}  // namespace check

// A standby that has less of one of these than its primary stops replaying.
inline constexpr std::array shared_limits{"max_connections", "max_locks_per_transaction", "max_prepared_transactions",
                                          "max_wal_senders", "max_worker_processes"};

// Further keys of Readiness::limits: what a limit would be after a restart, if that differs, and some that are 1 or 0.
inline std::string after_restart(const std::string& limit) {
  return limit + ".next";
}
inline constexpr const char* archives_wal = "archives_wal";
inline constexpr const char* has_vip = "has_vip";
inline constexpr const char* listens_on_vip = "listens_on_vip";
inline constexpr const char* writes_by_default = "writes_by_default";

// A standby under load is always a little behind.
inline constexpr Duration least_tolerated_lag = std::chrono::seconds{5};

// Another node's server, which runs.
struct PeerServer {
  std::uint16_t agent_port = 0;
  std::string stamp;
  bool is_upstream = false;  // This node may have to stream from it, and does not now.

  bool operator==(const PeerServer&) const = default;
};

// The ways in which this node could reset another.
struct ResetMeans {
  std::vector<ResetMethod> methods;  // Those that take only fence agents.
  bool has_line = false;             // It also has a serial line to that node, which works.

  bool operator==(const ResetMeans&) const = default;
};

struct Checklist {
  bool is_suspended = false;  // The primary is being changed, and nothing may get in the way.
  NodeSet nodes;
  NodeSet databases;  // Those of `nodes` that have one.
  NodeSet probing;    // Those whose agents log in to the databases.
  NodeName primary;

  bool is_running = false;  // This node's server.
  bool in_recovery = false;
  UpstreamSettings upstream;
  UpstreamSettings borrowed;
  bool may_seek_vip = false;  // No other member can have this node's virtual IP, so whoever answers for it is foreign.

  Consoles reviewed_poolers;      // Of its own poolers, those at whose set-up this agent looks for all.
  std::string vip;                // The cluster's, also on a witness.
  bool has_pooler_files = false;  // Some agent keeps an included file, perhaps for one of them under another name.

  std::map<NodeName, PeerServer> servers;
  std::map<NodeName, ResetMeans> resets;
  std::set<RequestId> inquiries;

  bool operator==(const Checklist&) const = default;
};

Checklist make_checklist(const View& view);

// What the latest check of this node's serial lines found wrong with `method`.
std::optional<std::string> fault_of_lines(const View& view, const NodeName& node, const ResetMethod& method);

}  // namespace efm::core
