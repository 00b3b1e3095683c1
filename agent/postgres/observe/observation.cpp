#include "postgres/observe/observation.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "host/loop/clock.h"
#include "postgres/control/shutdown.h"
#include "postgres/files/restore_command.h"
#include "postgres/observe/configuration_watch.h"
#include "postgres/observe/history.h"
#include "postgres/rejoin/rebuild_marker.h"
#include "postgres/replication/failover_slots.h"
#include "postgres/replication/slots.h"
#include "postgres/wal/wal_page.h"

namespace efm::postgres {
namespace {

using core::ServerState;

constexpr int max_listed_rows = 256;
constexpr Duration longest_time_without_status = std::chrono::seconds{10};

namespace observation_column {
enum : std::size_t {
  sees_statistics,
  in_recovery,
  flushed,
  replayed,
  timeline,
  paused,
  delayed,
  conninfo,
  restore_command,
  cluster_name,
  synchronous_names,
  sender_host,
  has_guard,
  copies_slots,
  trigger_file,
  may_resume_replay,
  loaded_at,
  settings_stamp,
};
}  // namespace observation_column

const std::vector<std::string>& observation_statements() {
  static const std::vector<std::string> statements{
      fmt::format(
          "SELECT pg_has_role('pg_read_all_stats', 'USAGE'), standby,"
          " CASE WHEN standby THEN pg_last_wal_receive_lsn() ELSE pg_current_wal_flush_lsn() END, "
          "pg_last_wal_replay_lsn(),"
          " CASE WHEN standby THEN to_hex(received_tli) ELSE left(pg_walfile_name(pg_current_wal_flush_lsn()), 8) END,"
          " CASE WHEN standby THEN pg_is_wal_replay_paused() END, current_setting('recovery_min_apply_delay') <> '0',"
          " current_setting('primary_conninfo'), current_setting('restore_command'), current_setting('cluster_name'),"
          " current_setting('synchronous_standby_names'), sender_host, current_setting('efm_guard.state', true) <> '', "
          "{}, current_setting('promote_trigger_file', true), has_function_privilege('pg_wal_replay_resume()', "
          "'EXECUTE'),"
          " {}"
          " FROM pg_is_in_recovery() standby LEFT JOIN pg_stat_wal_receiver ON {}",
          is_set_to_copy_slots, configuration_columns(), receiver_streams),
      fmt::format("SELECT application_name, host(client_addr), state, sync_state, flush_lsn,"
                  " (extract(epoch FROM replay_lag) * 1000)::bigint FROM pg_stat_replication"
                  " WHERE application_name <> '{}' ORDER BY 1, 2 LIMIT {}",
                  agent_application_name, max_listed_rows),
      fmt::format(
          "SELECT slot_name, restart_lsn FROM pg_replication_slots WHERE slot_type = 'physical' AND NOT temporary"
          " ORDER BY 1 LIMIT {}",
          max_listed_rows),
      // The columns that are read as JSON came with version 17.
      fmt::format("SELECT slot_name, wal_status IS DISTINCT FROM 'lost' AND to_jsonb(slot) ->> 'invalidation_reason' "
                  "IS NULL, {}"
                  " FROM pg_replication_slots slot WHERE slot_type = 'logical' AND NOT temporary ORDER BY 1 LIMIT {}",
                  is_own_failover_slot, max_listed_rows)};
  return statements;
}

Conninfo conninfo_or_nothing(const std::string& text) {
  try {
    return Conninfo::parse(text);
  } catch (const std::runtime_error&) {
    // The server cannot stream with it either, and the task that needs it says why.
    return {};
  }
}

void note_upstream(const Context& context, const Upstream& in_force, core::Database& database) {
  KeptUpstream kept;
  try {
    kept = context.instance().kept_upstream.load();
  } catch (const std::runtime_error&) {
    // The server is none the worse for it, and the task that needs the file says what is wrong.
  }
  const Upstream own = kept.own(in_force);
  database.upstream_settings = {.conninfo = own.conninfo, .restore_command = own.restore_command};
  database.upstream =
      database.in_recovery ? conninfo_or_nothing(in_force.conninfo).first_node(context.settings().node.name) : "";
  database.has_host_list = contains(conninfo_or_nothing(in_force.conninfo).get("host"), ",");
  // A catch-up's upstream is never the node's own, and an agent that dies leaves it in force.
  const bool is_withdrawn = kept.attachment == Attachment::catching_up ||
                            (kept.attachment == Attachment::detached && in_force.conninfo.empty());
  database.detached = database.in_recovery && !database.marked && is_withdrawn;
}

void note_upstream_on_disk(const Context& context, const Parameters& parameters, core::Database& database) {
  if (parameters.contains("primary_conninfo")) {
    note_upstream(context, upstream_in(parameters), database);
  }
}

// The server may never answer, and yet finish a promotion that an earlier agent asked for.
void presume_upstream(const Context& context, core::Database& database) {
  try {
    note_upstream_on_disk(context, context.directory().parameters(), database);
  } catch (const std::runtime_error&) {
    // That is no reason not to ask the server.
  }
}

void note_application_name(const Context& context, const std::string& cluster_name, core::Database& database) {
  const std::string& configured = context.settings().database.application_name;
  const std::string own = conninfo_or_nothing(database.upstream_settings.conninfo).get("application_name");
  // With no upstream in force, the next one gets application.name.
  const std::string& chosen = database.upstream.empty() && !configured.empty() ? configured : own;
  const std::string by_default = cluster_name.empty() ? "walreceiver" : cluster_name;
  database.has_default_name = chosen.empty();
  database.application_name = chosen.empty() ? by_default : chosen;
}

void note_senders_and_slots(const Rows& senders, const Rows& slots, core::Database& database) {
  database.senders.clear();
  for (const Row& row : senders) {
    database.senders.push_back({.application_name = row[0],
                                .client_address = row[1],
                                .state = row[2],
                                .sync_state = row[3],
                                .flushed = parse_lsn(row[4]).value_or(Lsn{}),
                                .replay_lag = Duration{to_number<Duration::rep>(row[5]).value_or(0)}});
  }
  database.physical_slots.clear();
  for (const Row& row : slots) {
    if (!is_member_slot(row[0])) {
      database.physical_slots[row[0]] = parse_lsn(row[1]).value_or(Lsn{});
    }
  }
}

void note_logical_slots(const Rows& slots, core::Database& database) {
  database.logical_slots.clear();
  database.has_failover_slots = false;
  for (const Row& row : slots) {
    const bool is_valid = row[1] == "t";
    const bool is_own_for_failover = row[2] == "t";
    database.has_failover_slots = database.has_failover_slots || is_own_for_failover;
    // On a standby such a slot is left over from its time as the primary.
    if (is_valid && !(is_own_for_failover && database.in_recovery)) {
      database.logical_slots.insert(row[0]);
    }
  }
}

std::uint32_t timeline_on_disk(const Context& context, Lsn position, std::uint32_t last_known) {
  try {
    return context.directory().lineage(context.directory().control(), position).back().timeline;
  } catch (const std::runtime_error&) {
    return last_known;
  }
}

void note_answer(const Context& context, const std::vector<Rows>& results, core::Database& database) {
  const Row& row = results.at(0).at(0);
  if (row[observation_column::sees_statistics] != "t") {
    throw DatabaseError(Failure::refused, "db.user cannot see the state of replication; grant it pg_read_all_stats");
  }
  database.state = ServerState::running;
  database.error.clear();
  database.in_recovery = row[observation_column::in_recovery] == "t";

  const Lsn flushed = parse_lsn(row[observation_column::flushed]).value_or(Lsn{});
  database.wal.replayed = database.in_recovery ? parse_lsn(row[observation_column::replayed]).value_or(Lsn{}) : flushed;
  database.wal.received = std::max(flushed, database.wal.replayed);
  const auto timeline = to_number<std::uint32_t>(row[observation_column::timeline], 16);
  database.wal.timeline =
      timeline ? *timeline : timeline_on_disk(context, database.wal.received, database.wal.timeline);

  note_upstream(context,
                {.conninfo = row[observation_column::conninfo],
                 .restore_command = own_restore_command(row[observation_column::restore_command])},
                database);
  database.streaming = database.in_recovery && timeline && !database.upstream.empty();
  // Of a list of hosts, only the receiver knows which one it took.
  if (database.streaming && database.has_host_list) {
    database.upstream = row[observation_column::sender_host];
  }
  note_application_name(context, row[observation_column::cluster_name], database);
  database.replay_paused = row[observation_column::paused] == "t";
  database.delayed = row[observation_column::delayed] == "t";
  database.synchronous_standby_names = row[observation_column::synchronous_names];
  note_senders_and_slots(results.at(1), results.at(2), database);
  database.has_guard = row[observation_column::has_guard] == "t";
  note_logical_slots(results.at(3), database);
  database.copies_slots = row[observation_column::copies_slots] == "t" && !database.has_failover_slots &&
                          !conninfo_or_nothing(row[observation_column::conninfo]).get("dbname").empty();
}

// After note_answer().
void note_history(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline, const Row& row,
                  core::Database& database) {
  const Lsn last_replayed = context.instance().last_observation().wal.replayed;
  database.is_measuring = false;
  if (!database.in_recovery) {
    database.promoting = false;
    database.wal_overwritten = false;
    return;
  }
  // Until a standby has streamed, it knows only how far it has replayed.
  if (row[observation_column::flushed].empty()) {
    const auto held = measure_wal(context, context.directory().control());
    database.is_measuring = !held;
    if (held && held->received > database.wal.received) {
      database.wal = {held->timeline, held->received, database.wal.replayed};
    }
  }
  database.wal_overwritten =
      context.instance().replay_check.is_overwritten(context.directory(), postmaster.process.pid, database.wal);
  // After a switch of segments the other WAL begins in the next one, so nothing is overwritten. Replay just stops.
  const bool is_stuck_at_page = database.wal.replayed == last_replayed && database.wal.received > last_replayed &&
                                static_cast<std::uint64_t>(last_replayed) % wal_page_bytes == 0;
  if (is_stuck_at_page && !database.upstream.empty()) {
    const auto end = measure_wal(context, context.directory().control());
    if (end && end->received == last_replayed && context.instance().wal_end.meets_other_wal()) {
      context.instance().replay_check.note_difference(database.upstream);
    }
  } else if (database.streaming && last_replayed != database.wal.replayed) {
    context.instance().replay_check.note_difference({});
  }
  const bool can_ask = !database.streaming && row[observation_column::may_resume_replay] == "t";
  // A request cannot be taken back, so it holds until the server ends.
  database.promoting = database.promoting || has_promotion_request(context, row[observation_column::trigger_file]) ||
                       (can_ask && has_begun_promotion(context, postmaster, deadline));
}

void note_wal_on_disk(const Context& context, const ControlFile& control, core::Database& database) {
  const auto held = measure_wal(context, control);
  database.is_measuring = !held;
  if (held) {
    database.wal = *held;
  } else if (const Lsn known = std::max(control.checkpoint, control.min_recovery_point);
             database.wal.received < known) {
    database.wal = {.timeline = control.timeline, .received = known, .replayed = known};
  }
}

// What the data directory says. Without `control`, `error` says why.
struct Files {
  std::optional<ControlFile> control;
  StandbySignal signal = StandbySignal::none;
  bool are_readable = false;
  std::string error;
};

Files note_files(const Context& context, core::Database& database) {
  Files files;
  try {
    database.rebuilding = is_rebuilding(context);
    files.signal = context.directory().standby_signal();
    database.marked = files.signal == StandbySignal::mark;
    files.control = context.directory().control_if_exists();
    files.are_readable = true;
    files.error = fmt::format("{} holds no database", context.directory().path().string());
  } catch (const std::runtime_error& error) {
    files.error = error.what();
  }
  if (files.control) {
    database.system_id = files.control->system_id;
    database.checkpoint = files.control->checkpoint;
    database.redo = files.control->redo;
  }
  return files;
}

core::Database observe_dead_server(const Context& context, core::Database database) {
  context.instance().connections.close_idle();
  const Files files = note_files(context, database);
  database.streaming = false;
  database.senders.clear();
  database.suspended = database.promoting = database.wal_overwritten = database.is_measuring = false;
  database.is_unreadable = !files.are_readable;
  if (!files.are_readable) {
    database.state = ServerState::crashed;
    database.error = files.error;
    return database;
  }
  if (database.rebuilding || !files.control) {
    return {.state = ServerState::stopped,
            .in_recovery = database.rebuilding,
            .rebuilding = database.rebuilding,
            .error = database.rebuilding ? "a rewind or a clone has not finished" : files.error,
            .application_name = database.application_name,
            .has_default_name = database.has_default_name,
            .upstream_settings = database.upstream_settings,
            .synchronous_standby_names = database.synchronous_standby_names};
  }
  const ControlFile& control = *files.control;
  database.state = control.is_shut_down() ? ServerState::stopped : ServerState::crashed;
  database.error = control.is_shut_down() ? "the server is shut down" : "the server ended without a clean shutdown";
  database.in_recovery = files.signal != StandbySignal::none;
  database.has_backup_label = context.directory().read("backup_label").has_value();
  note_wal_on_disk(context, control, database);
  const Parameters parameters = context.directory().parameters();
  note_upstream_on_disk(context, parameters, database);
  database.configuration = configuration_on_disk(parameters);
  if (const auto names = parameters.find("synchronous_standby_names"); names != parameters.end()) {
    database.synchronous_standby_names = names->second;
  }
  return database;
}

void ask_server(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline,
                core::Database& database) {
  if (postmaster.process.is_frozen) {
    throw DatabaseError(Failure::silent, "the postmaster is stopped by a signal");
  }
  std::vector<Rows> results;
  try {
    results = context.query_prepared(postmaster, observation_statements(), deadline);
  } catch (const DatabaseError& error) {
    // One backend can be ended on its own, and a promotion can overtake the query.
    if (error.failure != Failure::unreachable && error.sqlstate != "55000") {
      throw;
    }
    results = context.query_prepared(postmaster, observation_statements(), deadline);
  }
  note_answer(context, results, database);
  const Row& row = results.at(0).at(0);
  note_history(context, postmaster, deadline, row, database);
  note_configuration(context, postmaster, deadline, row[observation_column::loaded_at],
                     row[observation_column::settings_stamp], database.configuration);
}

// A postmaster has no status in postmaster.pid in its first moments, nor in its last ones if it fails to start.
PostmasterStatus status_of(const Postmaster& postmaster) {
  const WallTime started_at{std::chrono::seconds{postmaster.process.start_time()}};
  const bool is_young = postmaster.pid_file.status == PostmasterStatus::unknown && !postmaster.process.is_frozen &&
                        host::wall_now() < started_at + longest_time_without_status;
  return is_young ? PostmasterStatus::starting : postmaster.pid_file.status;
}

// For a server that does not say so itself. Until its recovery has begun, the control file tells of its last run.
bool is_in_recovery(const Files& files, ServerState state, bool was_in_recovery) {
  const bool has_signal = files.signal != StandbySignal::none;
  if (state == ServerState::starting) {
    return has_signal;
  }
  return files.control->is_in_recovery() || (state == ServerState::stopping && has_signal && was_in_recovery);
}

// False if postmaster.pid gives no reason to spare the server a query.
bool note_transition(const Context& context, PostmasterStatus status, core::Database& database) {
  if (status == PostmasterStatus::stopping) {
    // They would hold up a smart shutdown for ever.
    context.instance().connections.close_idle();
    database.state = ServerState::stopping;
    database.error = "the server is shutting down";
  } else if (status == PostmasterStatus::starting || status == PostmasterStatus::standby) {
    database.state = ServerState::starting;
    database.error = status == PostmasterStatus::standby ? "the standby takes no connections, as hot_standby is off"
                                                         : "the server is starting";
  } else {
    return false;
  }
  return true;
}

core::Database observe_server(const Context& context, const host::Deadline& deadline) {
  core::Database database = context.instance().last_observation();
  std::optional<Postmaster> postmaster = context.postmaster();
  if (!postmaster) {
    return observe_dead_server(context, database);
  }
  // A process id has at most 22 bits.
  database.run = (static_cast<std::uint64_t>(postmaster->pid_file.start_time) << 22U) |
                 static_cast<std::uint64_t>(postmaster->process.pid);
  const bool was_in_recovery = database.in_recovery;
  const Files files = note_files(context, database);
  database.is_unreadable = database.has_backup_label = false;
  database.suspended =
      postmaster->process.is_frozen && database.marked && !(files.control && files.control->is_in_recovery());
  if (files.control) {
    database.in_recovery = files.control->is_in_recovery();
    if (database.state == ServerState::unknown || database.state == ServerState::refusing) {
      presume_upstream(context, database);
    }
  }
  if (!note_transition(context, postmaster->pid_file.status, database)) {
    // For unanswered_observation(), should the query hang.
    context.instance().remember(database);
    try {
      ask_server(context, *postmaster, deadline, database);
      return database;
    } catch (const DatabaseError& error) {
      database.state = error.failure == Failure::refused        ? ServerState::refusing
                       : error.failure == Failure::transitional ? ServerState::starting
                                                                : ServerState::unresponsive;
      database.error = error.what();
    }
    postmaster = context.postmaster();
    if (!postmaster) {
      return observe_dead_server(context, database);
    }
    const bool has_answered = database.state == ServerState::refusing;
    note_transition(context, has_answered ? postmaster->pid_file.status : status_of(*postmaster), database);
  }
  if (database.state == ServerState::stopping && only_archiver_remains(context)) {
    return observe_dead_server(context, database);
  }
  if (const Files later = note_files(context, database); later.control) {
    database.in_recovery = is_in_recovery(later, database.state, was_in_recovery);
    if (database.state == ServerState::starting && database.in_recovery) {
      note_wal_on_disk(context, *later.control, database);
    }
  }
  const bool is_new_run = database.state == ServerState::starting || database.state == ServerState::stopping;
  database.promoting =
      database.in_recovery && !is_new_run && (database.promoting || has_promotion_request(context, ""));
  return database;
}

}  // namespace

core::Database observe_database(const Context& context, const host::Deadline& deadline) {
  const std::uint32_t last_timeline = context.instance().last_observation().wal.timeline;
  core::Database database = observe_server(context, deadline);
  if (database.wal.timeline != last_timeline || is_down(database) ||
      (database.wal.timeline > 1 && database.branch_point.timeline == 0)) {
    database.branch_point = find_branch_point(context, database.wal.timeline);
  }
  if (database.rebuilding || database.system_id == 0 || is_running_primary(database)) {
    context.instance().replay_check.note_difference({});
  }
  database.differs_from = context.instance().replay_check.differs_from();
  context.instance().remember(database);
  return database;
}

core::Database unanswered_observation(const Instance& instance) {
  core::Database database = instance.last_observation();
  // Until the control file has been read once, a standby would pass for a primary.
  if (database.system_id == 0) {
    return database;
  }
  const auto postmaster = instance.postmaster.last_handle();
  if (postmaster && !postmaster->has_exited()) {
    database.state = ServerState::unresponsive;
    database.error = "the server has not answered yet";
  } else if (postmaster && database.state != ServerState::stopped) {
    database.state = ServerState::crashed;
    database.error = "the postmaster is gone, and the data directory has not answered yet";
  }
  return database;
}

}  // namespace efm::postgres
