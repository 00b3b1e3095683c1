// Where a standby's recovery stands, in more detail than an observation gives.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

enum class Replay {
  working,
  out_of_wal,  // It has used up what it has, and waits for more.
  held,        // By a pause or by recovery_min_apply_delay.
};

// What replay waits for that a query holds.
enum class Conflict { none, snapshot, lock, other };

struct Recovery {
  bool is_active = false;  // False on a primary.
  Upstream in_force;
  std::optional<Lsn> streamed;  // Empty until the server has run out of local WAL and asked an upstream for more.
  Lsn replayed{};
  Replay replay = Replay::working;
  Conflict conflict = Conflict::none;
  std::optional<Process> startup;
  std::optional<Process> receiver;  // Also one that is still connecting.
  std::string streams_from;         // Empty if it does not stream.

  Lsn received() const { return std::max(streamed.value_or(Lsn{}), replayed); }

  // The startup process sleeps for wal_retrieve_retry_interval between its attempts, unless a signal wakes it.
  void wake() const;
};

Recovery read_recovery(const Context& context);

// Throws if the server is not in recovery.
Recovery read_standby(const Context& context);

}  // namespace efm::postgres
