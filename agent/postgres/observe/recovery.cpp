#include "postgres/observe/recovery.h"

#include <fmt/core.h>

#include <csignal>

#include "core/base/text.h"
#include "postgres/files/restore_command.h"
#include "postgres/observe/observation.h"

namespace efm::postgres {
namespace {

std::optional<Process> process_with_id(const std::string& pid) {
  const auto number = to_number<pid_t>(pid);
  return number ? Process::read(*number) : std::nullopt;
}

Replay replay_when_waiting_for(const std::string& event) {
  if (event == "RecoveryRetrieveRetryInterval" || event == "RecoveryWalStream") {
    return Replay::out_of_wal;
  }
  return event == "RecoveryPause" || event == "RecoveryApplyDelay" ? Replay::held : Replay::working;
}

Conflict conflict_when_waiting_for(const std::string& event, const std::string& type) {
  if (event == "RecoveryConflictSnapshot") {
    return Conflict::snapshot;
  }
  if (type == "Lock") {
    return Conflict::lock;
  }
  return type == "BufferPin" || event == "RecoveryConflictTablespace" ? Conflict::other : Conflict::none;
}

}  // namespace

void Recovery::wake() const {
  if (startup) {
    startup->signal(SIGHUP);
  }
}

Recovery read_recovery(const Context& context) {
  // The processes come first, so that the positions are final if the receiver is gone.
  static const std::string statements = fmt::format(
      "SELECT backend_type, pid, wait_event, wait_event_type FROM pg_stat_activity"
      " WHERE backend_type IN ('startup', 'walreceiver');"
      "SELECT sender_host FROM pg_stat_wal_receiver WHERE {};"
      "SELECT pg_has_role('pg_read_all_stats', 'USAGE'), pg_is_in_recovery(), pg_last_wal_receive_lsn(),"
      " pg_last_wal_replay_lsn(), current_setting('primary_conninfo'), current_setting('primary_slot_name'),"
      " current_setting('restore_command')",
      receiver_streams);
  const std::vector<Rows> results =
      context.query_all(context.require_postmaster(), statements, context.local_deadline());
  const Row& server = results.at(2).at(0);
  if (server[0] != "t") {
    throw std::runtime_error("db.user cannot see the WAL receiver; grant it pg_read_all_stats");
  }
  Recovery recovery{
      .is_active = server[1] == "t",
      .in_force = {.conninfo = server[4], .slot = server[5], .restore_command = own_restore_command(server[6])},
      .streamed = parse_lsn(server[2]),
      .replayed = parse_lsn(server[3]).value_or(Lsn{})};
  for (const Row& row : results.at(0)) {
    if (row[0] == "startup") {
      recovery.startup = process_with_id(row[1]);
      recovery.replay = replay_when_waiting_for(row[2]);
      recovery.conflict = conflict_when_waiting_for(row[2], row[3]);
    } else {
      recovery.receiver = process_with_id(row[1]);
    }
  }
  for (const Row& row : results.at(1)) {
    recovery.streams_from = row[0];
  }
  return recovery;
}

Recovery read_standby(const Context& context) {
  Recovery recovery = read_recovery(context);
  if (!recovery.is_active) {
    throw std::runtime_error("the server is not a standby");
  }
  return recovery;
}

}  // namespace efm::postgres
