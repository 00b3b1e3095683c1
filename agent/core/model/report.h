// Gossip: what changes fast and may be lost. A report says how things stand, so the latest one is all that matters.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/command.h"
#include "core/model/concern.h"
#include "core/model/database.h"
#include "core/model/group_report.h"
#include "core/model/record.h"
#include "core/model/task.h"

namespace efm::core {

enum class Role { witness, idle, standby, promoting, primary };

inline std::string to_string(Role role) {
  constexpr std::array names{"Witness", "Idle", "Standby", "Promoting", "Primary"};
  return names.at(static_cast<std::size_t>(role));
}

// An agent's judgement of its own database.
enum class Condition {
  healthy,
  doubtful,  // Something is wrong, or under way, and has time left to come right.
  failed,
  isolated,  // A primary that has no lease.
};

enum class Echo {
  pending,
  answers,
  silent,
  untested,  // There is no virtual IP to check, or this agent may not send pings.
};

// What an agent finds when it looks at another node's database for itself.
struct Watch {
  std::optional<ProbeAnswer> answer;  // The latest; none until the first probe has ended.
  bool promised = false;              // It has answered as one that may write, within node.timeout.
  Echo vip = Echo::pending;
  bool promoting = false;
  bool reports_failure = false;  // Passed on for a coordinator that does not hear that node's agent.
  std::uint64_t system_id = 0;   // Of a server that has answered as writable; 0 if unknown.

  bool operator==(const Watch&) const = default;
};

// How this node's part in a phase of the operation went.
struct StepResult {
  Version phase_version = 0;
  bool ok = false;
  std::string detail;
  WalPosition wal;
  Lsn checkpoint{};
  bool rescue_failed = false;

  bool operator==(const StepResult&) const = default;
};

// How far a primary had flushed its WAL when an agent last heard that it ran.
struct LastWrite {
  NodeName node;
  Lsn position{};

  bool operator==(const LastWrite&) const = default;
};

// What the owner's agent says of managed synchronous replication.
struct SynchronousReport {
  NodeSet keeping_up;     // The standbys that have confirmed WAL within node.timeout.
  bool is_sure = false;   // It has watched for that long, so the others are not just slow to connect.
  Version in_force = 0;   // The order that it has carried out,
  Lsn position{};         // and where the WAL stood after that.
  Version abandoned = 0;  // The order that it gave up when it lost its only fellow voter.

  bool operator==(const SynchronousReport&) const = default;
};

struct Report {
  // The cluster.
  std::uint64_t cluster_id = 0;  // 0 until it has founded or joined one.
  NodeName backs;                // Until then, whom it supports as the founder.
  Version version = 0;           // Of the record that it holds on disk.
  NodeSet allowed;               // From that record, for an agent whose own is too old to admit the coordinator.
  std::map<NodeName, std::uint16_t> directory;  // The members' ports, so that a newcomer need know only one member.
  std::vector<std::string> networks;
  bool leaving = false;
  std::string activity;                                // The coordinator's: what it is doing or waiting for.
  std::map<std::string, std::string> shared_settings;  // Those that must match on every node.
  std::optional<WallTime> certificate_expiry;
  std::string violation;  // Why it has refused the latest record that it was given, or was about to propose.

  // Leases.
  bool promising = false;
  Version lease_version = 0;           // The record under whose voters it holds a lease; 0 if it holds none.
  NodeSet silent;                      // Members that it has not heard for node.timeout.
  std::map<NodeName, Epoch> released;  // Its promises from before these epochs have ended for good.

  // The database.
  Role role = Role::idle;
  Condition condition = Condition::doubtful;
  Database database;
  bool diverged = false;
  std::optional<Rebuild> rebuild;
  bool stalled = false;  // A standby that has had the time to stream from a primary that runs, and does not.
  bool promoted_by_hand = false;
  bool can_start = false;   // Nothing has shown that its server, once stopped, would not run again.
  bool should_run = false;  // No DBA has stopped or replaced it, so its agent would start it.
  NodeSet forked_standbys;  // The owner's server has run while they held more than it did.
  LastWrite last_write;     // Only while the owner takes no writes.
  std::string hindrance;    // Why the agent does not bring its database back, and what would.
  bool promotable = false;
  bool follows_promotions = true;                      // auto.reconfigure
  std::vector<NodeName> preferred_standbys;            // priority.standbys
  std::optional<std::size_t> wanted_acknowledgements;  // A primary asks to weaken its commit rule to this.
  std::string vip;
  bool holds_vip = false;
  bool probes = false;  // It has a login for the databases, so its watches are waited for.
  std::map<NodeName, Watch> watches;
  StepResult step;
  std::string site;
  bool serves_wal = false;  // Its version answers requests for unsent WAL.
  SynchronousReport synchronous;
  Lsn primary_position{};     // With maximum.lag: the last that it heard from an owner whose agent is now late.
  std::string guard_warning;  // What is amiss with a commit guard whose lease it renews.

  bool places_primary = false;  // Its version knows the primary's domain, and groups that follow a standby.
  std::optional<PlannedReport> planned;
  Shared<ServicesReport> services;
  std::optional<PoolerReport> poolers;
  ResetReport reset;
  Shared<Readiness> readiness;  // None from a release that makes no checks.

  // Commands on their way to the coordinator, and the coordinator's answers.
  std::map<RequestId, ClusterCommand> requests;
  std::map<RequestId, Reply> replies;

  bool operator==(const Report&) const = default;
};

// "I will not help to replace you until `length` after I received the heartbeat that you sent at `sent_at`."
struct Promise {
  RunId run{};
  Instant sent_at;
  Duration length{};
};

struct Heartbeat {
  RunId run{};
  std::uint64_t sequence = 0;
  Instant sent_at;  // On the sender's clock; only ever echoed.
  Epoch epoch{};    // The latest that the sender knows of.
  std::optional<Promise> promise;
  std::optional<WallTime> wall;  // Only to warn of clocks that differ.

  // A report travels only until the receiver has it. Serials start at random, so none recurs after a restart.
  std::uint64_t report_serial = 0;
  std::uint64_t known_serial = 0;  // Of the receiver's report.
  std::optional<Report> report;
};

}  // namespace efm::core
