// The core's one entry point. The world comes in through the on_ calls, and decide() says what to do about it.
// Nothing here reads a clock, a file or a socket, so the same code runs in the agent and in the simulator.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/gossip.h"
#include "core/cluster/lease.h"
#include "core/cluster/requests.h"
#include "core/cluster/view.h"
#include "core/coordinator.h"
#include "core/model/effects.h"
#include "core/model/snapshot.h"
#include "core/primary/failover/watcher.h"
#include "core/primary/guard/renewer.h"
#include "core/primary/local/local_database.h"
#include "core/primary/local/maintenance.h"
#include "core/primary/planned/settings_writer.h"
#include "core/primary/poolers/driver.h"
#include "core/primary/readiness/monitor.h"
#include "core/reset/resetter.h"
#include "core/services/followers.h"
#include "core/services/local_groups.h"

namespace efm::core {

// How an agent finds things when it starts.
struct Origin {
  NodeId id{};
  RunId run{};
  Instant started_at;
  // No agent has been in a majority since the host booted, so the stored record may be far behind.
  bool host_has_booted = false;
  // The longest promise that an earlier run may have made.
  Duration earlier_promise_length{};
  Memory memory;
  std::optional<Record> record;
  ResetPlan founding_plan;  // The devices for a tie before there is a record.
};

class Agent {
 public:
  // Throws std::runtime_error if the stored record breaks an invariant: there is no earlier one to go by.
  Agent(Settings settings, Origin origin);
  Agent(const Agent&) = delete;
  Agent& operator=(const Agent&) = delete;

  // The other agents.
  void on_connected(const NodeName& node) { gossip_.greet(node); }
  // False if it brings nothing that cannot wait for Effects::wake_at. Most do not, and there are many.
  bool on_heartbeat(const Sender& sender, Heartbeat heartbeat, Instant now);
  void on_record(Record record);  // Committed, and durable on this node.
  void on_consensus(Consensus consensus);

  // The databases. Every task, probe and ping is answered exactly once.
  void on_database(const Database& database, Instant observation_began);
  void on_task_result(Lane lane, const TaskResult& result, const Database& database, Instant observation_began,
                      Instant now);
  void on_progress(std::string detail, std::uint64_t bytes_done, std::uint64_t bytes_total);
  void on_wal_saved(const std::string& detail) { local_database_.on_wal_saved(detail, effects_); }
  void on_probe(const NodeName& node, const ProbeResult& result, Instant now);
  void on_ping(Echo echo, Instant now) { watcher_.on_ping(echo, now); }
  void on_guard(const NodeName& node, const GuardResult& result, Instant now) { guard_.on_result(node, result, now); }
  void on_vip(bool held) { local_database_.on_vip(held); }

  // The poolers. Every task is answered exactly once.
  void on_pooler_result(const std::string& console, const PoolerResult& result, Instant now) {
    poolers_.on_result(console, result, now, effects_);
  }

  // The readiness checks, which go by the checklist of the latest decision.
  void on_readiness(Readiness results) { readiness_.on_results(std::move(results)); }
  const Checklist& checklist() const { return readiness_.checklist(); }

  // The groups.
  void on_action_result(ActionId id, const ActionResult& result, Instant now);
  void on_policy_answer(const std::string& group, Version due, PolicyAnswer answer);

  // The reset devices. A timeout of 0 says that the watchdog does not work.
  void on_reset_result(const NodeName& node, const DeviceResult& result) { resetter_.on_reset_result(node, result); }
  void on_device_check(const std::string& label, const DeviceResult& result);
  void on_watchdog(Duration timeout) { resetter_.on_watchdog(timeout); }

  // The DBA. Each command is answered in Effects::replies.
  void on_command(RequestId id, const ClusterCommand& command, Instant now);
  void on_command(RequestId id, const command::Resume& command, Instant now);
  void on_command(RequestId id, const command::CreateStandby& command, Instant now);
  void on_command(RequestId id, const command::ForceQuorum& command, Instant now);
  void on_command(RequestId id, const command::CheckDevices& command, Instant now);
  void on_command(RequestId id, const command::CheckReadiness& command, Instant now);
  void on_settings(Settings settings);
  void leave(Instant now);  // Effects::exit follows.

  // To be called after any of the above, and at Effects::wake_at.
  Effects decide(Instant instant, WallTime wall);

  Snapshot snapshot(Instant instant, WallTime wall) const;

 private:
  void trade_promises(const NodeName& node, const Heartbeat& heartbeat, Peer& peer, Instant now);
  bool refuses(const std::string& violation);
  bool is_member() const;
  bool refuse_outside_cluster(RequestId id);
  View make_view(const Now& now) const;
  LeaseStatus find_lease_status(const View& view) const;
  void track_majority(const View& view);
  void remember_last_write(const View& view);
  void decide_as_member(const Now& now);
  void decide_as_outsider(const Now& now);
  void describe_self();
  void speak(const Now& now);

  Settings settings_;
  NodeId id_;
  RunId run_;
  Instant started_at_;
  std::optional<Record> record_;
  Consensus consensus_;

  Gossip gossip_;
  Lease lease_;
  Promises promises_;
  Watcher watcher_;
  GuardRenewer guard_;
  LocalDatabase local_database_;
  Maintenance maintenance_;
  PoolerDriver poolers_;
  SettingsWriter settings_writer_;
  LocalGroups groups_;
  FollowerFaults follower_faults_;
  Resetter resetter_;
  Coordinator coordinator_;
  Requests requests_;
  ReadinessMonitor readiness_;

  Report report_;
  Effects effects_;  // Gathered until the next decide() hands them over.
  std::optional<Peering> peering_;

  bool may_promise_;
  bool knows_its_seal_;
  bool has_joined_majority_ = false;
  bool has_founded_ = false;
  bool has_refused_record_ = false;  // Raft holds a later one than `record_`.
  bool was_isolated_ = false;
  Stopwatch in_majority_;
  Stopwatch in_minority_;
  std::optional<Instant> leaving_since_;
  NodeSet foreign_agents_;
  LastWrite last_write_;
};

}  // namespace efm::core
