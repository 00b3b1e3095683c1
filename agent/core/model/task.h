// The work that the core asks of its own node. Every task can be repeated, and every task ends.
#pragma once

#include <map>
#include <string>
#include <variant>

#include "core/base/types.h"
#include "core/model/database.h"
#include "core/model/rebuild.h"

namespace efm::core {
namespace task {

// Ends every process of the server at once, and writes the fence file if it would start writable.
// It succeeds once no process can run again, even if the fence file could not be written.
struct Fence {};

// Stops every process of a primary with a signal, and writes the fence file.
struct Suspend {};

// Undoes Suspend.
struct Wake {};

// Removes the fence file and has the server run as a primary. One that runs in recovery is restarted.
struct StartPrimary {};

// Starts a data directory that is a standby already.
struct StartStandby {
  NodeName compare_with;  // If that node has other WAL, the standby is detached first, so that it is sent none.
};

// On a primary that still serves: writes a checkpoint, and waits for the candidate and for slow consumers of its WAL.
// It succeeds once a shutdown and the hand-over would take a fraction of a second.
struct PrepareHandover {
  NodeName candidate;       // Empty if the server is to restart where it is.
  std::string sender_name;  // The candidate's application_name; empty if it streams from another standby.
  bool run_script = false;  // It ends with script.pre.switchover.
};

// On the candidate meanwhile: ends the queries that hold its replay back, until it is called off.
struct HastenReplay {};

// Shuts the server down cleanly. A primary gets its fence file first, and Database::checkpoint is its last record.
struct ShutDown {};

// Cuts a standby off from its upstream and proves that the receiver is gone. Afterwards Database::wal is final.
struct Detach {
  // No commit waits for a standby, so one whose faulty configuration cannot be reloaded may keep its upstream.
  bool may_stay_attached = false;
};

// Waits until the standby has replayed the record that starts at `checkpoint`, then detaches it.
struct AwaitLastRecord {
  Lsn checkpoint{};
};

// Streams from another standby until `position` is received, then detaches again.
struct CatchUp {
  NodeName source;
  Lsn position{};
};

// Undoes Detach.
struct Reattach {
  NodeName compare_with;  // If that node has other WAL, the standby stays detached.
};

// Points a running standby at `upstream`, without a restart. It succeeds once the standby streams.
struct Follow {
  NodeName upstream;
  bool copy_slots = false;  // It is also set up to copy the upstream's failover slots.
};

// The last checks before a promotion: the ping server, then script.fence.
struct ClearTheWay {
  NodeName old_primary;
  bool run_script = true;
  NodeName rescue_source;    // Before them, it fetches the WAL that only this node's files hold.
  bool must_rescue = false;  // If that fails, so does the task. The script is not run: it may switch that node off.
};

// Ends recovery. It succeeds once the server is writable.
struct Promote {
  std::string synchronous_standbys;  // If not empty, it is in force before the first write.
  bool has_all_wal = false;          // The old primary has handed over, so the archive has nothing to add.
  bool needs_checkpoint = false;     // Its WAL may be partly overwritten, and it could not recover through that.
};

// Makes a former primary or a diverged standby stream from `primary`, by the gentlest means that is allowed.
struct Rejoin {
  NodeName primary;
  UpstreamSettings borrowed;     // Another node's, for a node that has none of its own.
  bool prefer_borrowed = false;  // The DBA named the node to take them from.
  bool may_rewind = false;
  bool may_clone = false;
  CloneMethod method;
};

// Replaces the data directory with a copy of the cluster's, and starts it as a standby of `primary`.
struct Clone {
  NodeName primary;
  UpstreamSettings borrowed;
  std::string slot;
  std::string wal_dir;
  bool copy_config = false;
  CloneMethod method;
  bool is_automatic = false;  // Nobody has agreed to losing the old data, whatever it holds.
};

// Keeps a slot of ours for each of `members` and drops our others. A position of 0 means "leave it where it is".
// `mirrored` are the DBA's slots on the primary, which are created and advanced but never dropped.
struct KeepSlots {
  std::map<NodeName, Lsn> members;
  std::map<std::string, Lsn> mirrored;
  bool create = true;  // False on a node that cannot be promoted: it only advances what it has.
};

// Finds out whether the server would start and serve with those of `settings` that its stamp does not cover. If it
// would, and this is no trial, it writes them to postgresql.auto.conf and has a running server reload.
struct WriteSettings {
  std::uint64_t cluster_id = 0;
  ManagedSettings settings;
  NodeSet databases;  // The members that have one.
  bool is_trial = false;
};

struct SetSynchronousStandbys {
  std::string value;
  bool await_senders = false;       // It succeeds only once no other standby can acknowledge a commit.
  bool await_checkpointer = false;  // Commits may not be waiting at all, and it succeeds only once they do.
};

}  // namespace task

using Task =
    std::variant<task::Fence, task::Suspend, task::Wake, task::StartPrimary, task::StartStandby, task::PrepareHandover,
                 task::HastenReplay, task::ShutDown, task::Detach, task::AwaitLastRecord, task::CatchUp, task::Reattach,
                 task::Follow, task::ClearTheWay, task::Promote, task::Rejoin, task::Clone, task::KeepSlots,
                 task::WriteSettings, task::SetSynchronousStandbys>;

// As in "could not ...".
std::string to_string(const Task& task);

template <typename... Kinds>
bool is_any(const Task& task) {
  return (std::holds_alternative<Kinds>(task) || ...);
}

inline bool is_start(const Task& task) {
  return is_any<task::StartPrimary, task::StartStandby>(task);
}

inline bool is_rebuild(const Task& task) {
  return is_any<task::Rejoin, task::Clone>(task);
}

inline bool stops_or_starts(const Task& task) {
  return is_start(task) || is_rebuild(task) || is_any<task::ShutDown>(task);
}

enum class Outcome {
  done,
  failed,
  diverged,   // Follow or Rejoin: the server holds WAL that its upstream does not, and needs a rewind or a clone.
  postponed,  // The host is shutting down, and systemd starts no server until it has booted.
  expired,    // The lease ended before the task began, so nothing was tried.
};

struct TaskResult {
  Outcome outcome = Outcome::failed;
  std::string detail;  // What was done, or why it failed, in words for the DBA.
  bool rescue_failed = false;
};

}  // namespace efm::core
