#include "postgres/rejoin/settle.h"

#include <fmt/core.h>

#include <algorithm>

#include "postgres/control/programs.h"
#include "postgres/control/shutdown.h"
#include "postgres/control/startup.h"
#include "postgres/files/held_limits.h"
#include "postgres/files/recovery_settings.h"
#include "postgres/observe/recovery.h"
#include "postgres/observe/server_log.h"

namespace efm::postgres {
namespace {

constexpr Duration settle_progress_period{500};

host::Command settle_command(const Context& context, bool has_unarchived) {
  std::vector<std::string> arguments = context.directory().last_run().options;
  arguments.insert(arguments.end(),
                   {"-D", context.directory().configuration_folder(), std::string(temporary_options_follow)});
  std::ranges::move(restraining_options(context.directory(), Restraint::follow), std::back_inserter(arguments));
  std::ranges::move(options_to_hold_limits(context.directory()), std::back_inserter(arguments));
  arguments.insert(arguments.end(), {"--primary_conninfo=", "--restore_command=", "--archive_cleanup_command=",
                                     "--recovery_target_timeline=current", "--recovery_min_apply_delay=0",
                                     "--hot_standby=on", "--wal_keep_size=1000TB"});
  if (has_unarchived) {
    arguments.emplace_back("--archive_mode=always");
  }
  host::Command command = postgres_command(context, "postgres", std::move(arguments));
  command.dies_with_agent = true;
  return command;
}

// Empty if the server does not say how far it has got.
std::optional<Lsn> await_end_of_wal(const Context& context, const BackgroundProgram& server) {
  StallTimer idleness(context.settings().timing.local_timeout);
  StallTimer timer(context.settings().timing.restart_connection_timeout);
  Pacer pacer(settle_progress_period);
  bool may_log_in = true;
  for (;; context.pause(slow_poll)) {
    if (server.has_ended()) {
      throw std::runtime_error(fmt::format("recovery failed: {}", server.result().describe()));
    }
    const std::optional<Postmaster> postmaster = context.postmaster();
    if (may_log_in && postmaster && postmaster->pid_file.status == PostmasterStatus::ready) {
      try {
        if (const Recovery recovery = read_standby(context); recovery.replay == Replay::out_of_wal) {
          return recovery.replayed;
        }
      } catch (const DatabaseError& error) {
        // Its roles are those of the past, and may have another password.
        if (error.failure != Failure::refused) {
          throw;
        }
        may_log_in = false;
      }
    }
    if (!pacer.is_due()) {
      continue;
    }
    // A standby takes no connections until its WAL shows which transactions ran, and this WAL may never do so.
    const std::string activity = recovery_activity(context);
    const std::optional<Process> startup = context.child("startup");
    if (idleness.has_stalled(activity) && startup && startup->is_asleep &&
        context.directory().control().is_in_recovery()) {
      return std::nullopt;
    }
    if (timer.has_stalled(activity)) {
      throw std::runtime_error(fmt::format("recovery made no progress for {}", to_string(timer.limit())));
    }
  }
}

void await_archiver(const Context& context) {
  StallTimer timer(context.settings().timing.local_timeout);
  for (std::size_t pending = context.directory().unarchived().size();
       pending > 0 && !timer.has_stalled(std::to_string(pending)); pending = context.directory().unarchived().size()) {
    context.pause(slow_poll);
  }
}

}  // namespace

Lsn end_of_local_wal(const Context& context, const ControlFile& control) {
  std::optional<core::WalPosition> end;
  host::wait_until(context.local_deadline(), slow_poll, [&] {
    end = context.instance().wal_end.find(context.directory(), control);
    return end.has_value();
  });
  return std::max(control.reached(), end.value_or(core::WalPosition{}).received);
}

Lsn settle(const Context& context) {
  const DataDirectory& directory = context.directory();
  const ControlFile before = directory.control();
  const bool has_unarchived = !directory.unarchived().empty();
  if (before.state == ControlState::shut_down && !has_unarchived) {
    return before.reached();
  }
  context.report({.phase = "replaying the local WAL"});
  directory.mark();
  directory.retire_stray_label();
  clear_remains(context);
  provide_statistics_folder(context);
  const std::optional<std::string> options = directory.read("postmaster.opts");
  context.check_stop();
  const BackgroundProgram server(settle_command(context, has_unarchived));
  std::optional<Lsn> end;
  try {
    end = await_end_of_wal(context, server);
    await_archiver(context);
    stop_completely(context);
  } catch (const std::exception&) {
    context.instance().postmaster.family().end();
    throw;
  }
  if (options) {
    // pg_ctl restart would take the temporary options from there.
    directory.write("postmaster.opts", *options);
  }
  const ControlFile after = directory.control();
  if (!after.is_shut_down()) {
    throw std::runtime_error(with_servers_words(
        context, join_details("the server did not shut down cleanly after its recovery", server.last_line())));
  }
  return end ? std::max(after.reached(), *end) : end_of_local_wal(context, after);
}

}  // namespace efm::postgres
