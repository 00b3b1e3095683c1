// What one round of decisions asks the outside world to do.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/model/command.h"
#include "core/model/event.h"
#include "core/model/group_effects.h"
#include "core/model/guard.h"
#include "core/model/record.h"
#include "core/model/report.h"
#include "core/model/settings.h"
#include "core/model/task.h"

namespace efm::core {

// Each lane runs one task at a time, so that nothing queues before a fence.
enum class Lane { fence, control, maintenance, settings };

struct TaskOrder {
  Lane lane{};
  Task task;
  // The end of the lease that the task relies on. It must not begin later: the agent may have been frozen meanwhile.
  Instant not_after = Instant::max();
};

struct VipOrder {
  std::optional<bool> hold;  // None leaves the address as it is.
  Instant not_after;         // It must not be added later, nor kept longer for the database's sessions to close.
  bool is_vacated = false;   // The change of primary under way has found it free, so it is added without a ping.
  bool refuses = false;      // Once it is gone, clients that still try this host are told so.

  bool operator==(const VipOrder&) const = default;
};

// Whom to dial, and whom to let in.
struct Peering {
  Directory peers;
  std::optional<NodeSet> allowed;                         // None before joining: any certificate of the CA will do.
  std::map<NodeName, std::vector<std::string>> networks;  // Of the peers that have further ones.

  bool operator==(const Peering&) const = default;
};

// What an agent keeps on its own disk, beside the record.
struct Memory {
  bool should_run = false;  // The database has run, and no DBA has stopped or replaced it since.
  bool promoted_by_hand = false;

  bool operator==(const Memory&) const = default;
};

// The first record of a new generation, for a replica that holds `seal`.
struct RecordRecovery {
  Record record;
  Seal seal;
};

struct Envelope {
  NodeName to;
  Heartbeat heartbeat;
};

struct Effects {
  // The database, most urgent first.
  bool cancel_control_task = false;
  std::vector<TaskOrder> tasks;
  std::optional<VipOrder> vip;
  bool announce_vip = false;
  bool observe_now = false;
  std::vector<NodeName> probes;
  std::vector<GuardRenewal> guard_renewals;
  std::vector<PoolerTask> pooler_tasks;
  std::optional<std::string> ping;

  GroupEffects groups;
  ResetEffects reset;

  // The other agents.
  std::optional<Peering> peering;
  std::vector<Envelope> heartbeats;
  std::optional<Record> founding;
  std::optional<Record> proposal;  // To replace the record last given to the core, and no other.
  std::optional<NodeId> transfer_leadership;
  std::optional<SealChange> seal;
  std::optional<RecordRecovery> recovery;

  // The DBA.
  std::map<RequestId, Reply> replies;
  std::vector<Event> events;
  std::vector<Hook> hooks;
  std::vector<std::string> notes;  // For the log.

  // The agent itself.
  std::optional<Memory> memory;
  bool joined_majority = false;  // For the first time since it started.
  bool exit = false;
  Instant wake_at;
};

}  // namespace efm::core
