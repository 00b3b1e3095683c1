// What the DBA can ask of an agent, and what comes back. Node names are canonical by the time they get here.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <variant>

#include "core/base/types.h"
#include "core/model/record.h"
#include "core/model/service_command.h"

namespace efm::core {
namespace command {

// These change the record, so the coordinator answers them.

struct AllowNode {
  NodeName node;
  std::optional<unsigned> priority;
  bool operator==(const AllowNode&) const = default;
};

struct DisallowNode {
  NodeName node;
  bool operator==(const DisallowNode&) const = default;
};

struct SetPriority {
  NodeName node;
  unsigned priority = 0;
  bool operator==(const SetPriority&) const = default;
};

// The reply comes when the operation has begun, and names it in Reply::follow.
struct Promote {
  bool switchover = false;
  NodeName target;
  NodeName settings_source;
  bool quiet = false;
  bool run_scripts = true;
  bool dry_run = false;
  bool accept_data_loss = false;
  bool skip_checks = false;
  bool operator==(const Promote&) const = default;
};

// The DBA's word that the primary's data, after an upgrade or a restore, is the cluster's. Reply::follow names the job.
struct Adopt {
  std::uint64_t system_id = 0;  // Of the data that the DBA was shown.
  bool operator==(const Adopt&) const = default;
};

// CreateStandby for another node. Reply::follow names the job.
struct RebuildNode {
  NodeName node;
  CreateStandby request;
  bool operator==(const RebuildNode&) const = default;
};

struct Pause {
  bool paused = true;
  bool operator==(const Pause&) const = default;
};

struct StopCluster {
  bool operator==(const StopCluster&) const = default;
};

// The reply to these four comes when the job has begun, and names it in Reply::follow. An older agent cannot read
// them, nor CancelPlanned, so they are sent only where every member can.

struct ChangeSettings {
  ManagedSettings settings;
  bool operator==(const ChangeSettings&) const = default;
};

struct RestartDatabases {
  bool only_pending = false;
  bool in_place = false;
  bool dry_run = false;
  bool operator==(const RestartDatabases&) const = default;
};

struct StopDatabases {
  bool operator==(const StopDatabases&) const = default;
};

struct ScheduleSwitchover {
  WallTime at;
  Promote promote;
  bool operator==(const ScheduleSwitchover&) const = default;
};

struct CancelPlanned {
  bool is_restart = false;  // Otherwise the scheduled switchover.
  bool operator==(const CancelPlanned&) const = default;
};

struct ResetMembers {
  bool operator==(const ResetMembers&) const = default;
};

// The reply comes when the reset has been ordered. Its results name Reply::follow.
struct ResetNode {
  NodeName node;
  bool operator==(const ResetNode&) const = default;
};

struct DisableNode {
  NodeName node;
  bool disabled = true;
  bool operator==(const DisableNode&) const = default;
};

// These need no coordinator.

struct ForceQuorum {};
struct CheckDevices {};
struct CheckReadiness {};  // The reply comes when every agent has checked afresh.

// These concern the local database. If they take time, Reply::follow names the Snapshot::rebuild to watch.
// CreateStandby is one of them.

struct Resume {};

// The runtime answers these.

struct Status {};
struct Reload {};
struct TestNotification {};

}  // namespace command

using ClusterCommand =
    std::variant<command::AllowNode, command::DisallowNode, command::SetPriority, command::Promote, command::Adopt,
                 command::RebuildNode, command::Pause, command::StopCluster, command::ChangeSettings,
                 command::RestartDatabases, command::StopDatabases, command::ScheduleSwitchover, command::CancelPlanned,
                 command::ResetMembers, command::Apply, command::ManageGroup, command::ManageNode, command::ResetNode,
                 command::DisableNode>;

using Command =
    std::variant<ClusterCommand, command::Resume, command::CreateStandby, command::Status, command::Reload,
                 command::TestNotification, command::ForceQuorum, command::CheckDevices, command::CheckReadiness>;

// An agent answers every command within this time.
constexpr Duration command_timeout = std::chrono::seconds{15};

struct Reply {
  bool ok = false;
  std::string text;                 // For the DBA; may have several lines.
  std::optional<RequestId> follow;  // The work goes on under this id.
  Version version = 0;              // The record that shows the command's effect.

  bool operator==(const Reply&) const = default;
};

inline Reply success(std::string text) {
  return {.ok = true, .text = std::move(text)};
}

inline Reply refusal(std::string text) {
  return {.ok = false, .text = std::move(text)};
}

}  // namespace efm::core
