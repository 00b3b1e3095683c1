// The DBA's routine work, as the record drives it: settings, restarts, stops and scheduled switchovers.
// Each piece has a Job of the same id, which tells its story.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/managed_settings.h"

namespace efm::core {

struct SettingsChange {
  RequestId id{};
  ManagedSettings settings;
  bool is_recorded = false;  // Until then the nodes only try it.

  bool operator==(const SettingsChange&) const = default;
};

struct RestartTurn {
  NodeName node;
  bool by_switchover = false;

  bool operator==(const RestartTurn&) const = default;
};

enum class RestartStage {
  trying,  // Once, before the turns: would every server start?
  checking,
  checkpointing,  // Only for the primary in place.
  restarting,
  switching_over,
  catching_up,
};

struct RollingRestart {
  RequestId id{};
  bool only_pending = false;
  bool in_place = false;
  Epoch epoch{};  // The primary role's.

  RestartStage stage = RestartStage::trying;
  std::vector<RestartTurn> turns;  // Those that are left, the present one first.
  RequestId operation{};           // Its switchover.
  Lsn position{};                  // What a standby must replay to have caught up.
  bool was_listed = false;         // The present standby was a managed synchronous one.
  bool is_called_off = false;      // It ends with the present turn.

  bool operator==(const RollingRestart&) const = default;
};

enum class StopStage { primary, standbys, agents };

struct ClusterStop {
  RequestId id{};
  StopStage stage = StopStage::primary;

  bool operator==(const ClusterStop&) const = default;
};

enum class ScheduleStage { waiting, checking, begun };

struct ScheduledSwitchover {
  RequestId id{};
  WallTime at;
  NodeName primary;  // When it was asked for.
  ScheduleStage stage = ScheduleStage::waiting;

  // As in command::Promote.
  NodeName target;
  NodeName settings_source;
  bool quiet = false;
  bool run_scripts = true;
  bool skip_checks = false;

  bool operator==(const ScheduledSwitchover&) const = default;
};

struct PlannedWork {
  ManagedSettings settings;
  // Their servers were stopped, or left without agents, on purpose. An agent that starts there starts its server too.
  NodeSet to_start;
  std::optional<ScheduledSwitchover> switchover;

  // At most one of these three at a time.
  std::optional<SettingsChange> change;
  std::optional<RollingRestart> restart;
  std::optional<ClusterStop> stop;
  Version stage_version = 0;  // In which its present stage began. Results name it.
  // The servers that this stage checkpoints or stops, each with its Database::run, so that none is stopped twice.
  std::map<NodeName, std::uint64_t> servers;

  bool operator==(const PlannedWork&) const = default;
};

inline bool is_in_stage(const PlannedWork& work, RestartStage stage) {
  return work.restart && work.restart->stage == stage;
}

// Whether it is that node's turn to be restarted where it is.
inline bool has_turn(const PlannedWork& work, const NodeName& node) {
  return work.restart && !work.restart->turns.empty() && work.restart->turns.front() == RestartTurn{node};
}

// Whether each node is to find out if its server would start.
inline bool wants_trial(const PlannedWork& work) {
  return (work.change && !work.change->is_recorded) || is_in_stage(work, RestartStage::trying);
}

// The ids under which the work asks every agent for fresh readiness checks.
inline std::set<RequestId> inquiries_of(const PlannedWork& work) {
  std::set<RequestId> ids;
  if (is_in_stage(work, RestartStage::trying) || is_in_stage(work, RestartStage::checking)) {
    ids.insert(RequestId{work.stage_version});
  }
  if (work.switchover && work.switchover->stage == ScheduleStage::checking) {
    ids.insert(work.switchover->id);
  }
  return ids;
}

// A node's part in it. An older agent sends none.
struct PlannedReport {
  Version tried = 0;  // The stage whose trial it has made.
  bool has_passed = false;
  std::string verdict;        // Why not, or a remark.
  Version unwritten = 0;      // It could not bring its settings up to this version,
  std::string write_failure;  // for this reason.
  std::string start_failure;  // Since its server last ran.

  bool operator==(const PlannedReport&) const = default;
};

}  // namespace efm::core
