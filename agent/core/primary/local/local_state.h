// What an agent knows of its own database, beyond the latest observation of it.
#pragma once

#include "core/base/now.h"
#include "core/model/database.h"
#include "core/model/report.h"
#include "core/model/settings.h"

namespace efm::core {

struct LocalState {
  Database database;
  bool monitoring = false;      // Otherwise the agent is idle, and leaves a standby alone.
  bool diverged = false;        // It holds WAL that the primary does not.
  bool half_rejoined = false;   // A rejoin has failed, perhaps after removing the fence file.
  bool should_run = false;      // It has run, and no DBA has stopped or replaced it since.
  bool awaiting_start = false;  // It is down because the host has booted, or because this agent stopped it.
  bool may_restart = false;     // It has crashed as the primary, and no failover has come of that.
  bool stalled = false;         // It has not streamed for a while, though the primary is up.
  bool taking_role = false;     // A task is under way that may make it writable.
  bool found_detached = false;  // Since before this agent began. Its predecessor may have asked for a promotion.
  bool being_rebuilt = false;   // A task is under way that rewrites the data directory.
  bool was_rebuilt = false;     // Since the standing order for that, if there is one, was given.
  bool was_marked = false;      // A fence has marked it since it last ran. What the DBA then does is the DBA's affair.
  bool is_guarded = false;      // It acknowledges no write without the lease.
  bool may_shut_down = true;    // No pooler is still finishing transactions, or their time is up.
  bool promoted_by_hand = false;
  bool was_suspended = false;  // By this agent, and not woken since. An earlier one may have died half way.
  bool has_order = false;      // The planned work tells it to checkpoint or stop the server that runs now.
  bool is_overdue = false;     // It has been without its lease, or suspended, for as long as clients may hang on it.
  bool has_listened = false;   // The agent has run for long enough to have heard the others.
  bool has_waited = false;     // The other nodes have had their time to say what they hold.
  Epoch fenced_at{};           // The revocation for which a fence has proved it stopped.
};

// Whether the database must be made to fit the primary's history before it can be a standby.
inline bool needs_rejoin(const LocalState& local) {
  return local.database.marked || local.database.rebuilding || local.diverged || local.half_rejoined;
}

// Turns observations of the server into a judgement. A crash is a failure at once; anything else is given its time.
class Health {
 public:
  // `began` is when the observation began: a hang counts from the question, not from the lack of an answer.
  void observe(const Database& database, Instant began);

  // Starts the count afresh, after this agent has itself stopped or started the server.
  void forgive();

  Condition judge(const Database& database, const Settings& settings, const Now& now) const;

 private:
  Stopwatch without_answer_;
  Stopwatch not_ready_;
};

}  // namespace efm::core
