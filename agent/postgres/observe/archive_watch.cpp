#include "postgres/observe/archive_watch.h"

#include <fmt/core.h>

#include <csignal>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/log/log.h"
#include "postgres/control/shutdown.h"
#include "postgres/control/startup.h"
#include "postgres/files/configuration.h"
#include "postgres/files/restore_command.h"

namespace efm::postgres {
namespace {

constexpr Duration archive_watch_period{100};
// Starting a program costs a tick now and then, as in a loop that tries again for ever.
constexpr std::uint64_t cpu_ticks_per_step = 5;

std::string written_restore_command(const Context& context) {
  return context.directory().parameters()["restore_command"];
}

std::string restore_command_in_own_files(const Context& context) {
  std::string command;
  for (const ConfigurationLine& line : configuration_lines(context.directory())) {
    if (line.name == "restore_command" && line.file.filename() != "postgresql.auto.conf") {
      command = line.value;
    }
  }
  return command;
}

// The shell that the startup process has run, and then all that descends from it.
std::vector<Process> command_of(const Context& context, const Process& startup) {
  std::vector<Process> command;
  std::set<pid_t> parents{startup.pid};
  for (const Process& process : context.processes()) {
    if (parents.contains(process.parent)) {
      parents.insert(process.pid);
      command.push_back(process);
    }
  }
  return command;
}

// The only other command that the startup process runs.
bool is_ending_recovery(const Context& context, const Process& shell) {
  const std::string title = shell.title();
  if (is_interruptible(title) || contains(title, "pg_wal/RECOVERY")) {
    return false;
  }
  const std::string command = configured_parameters(context.directory())["recovery_end_command"];
  return !command.empty() && contains(title, command.substr(0, command.find('%')));
}

}  // namespace

Parameters archive_precaution(const Context& context, const Recovery& recovery) {
  const std::string written = written_restore_command(context);
  if (recovery.in_force.restore_command.empty() || written != own_restore_command(written)) {
    return {};
  }
  return {{"restore_command", interruptible(written.empty() ? recovery.in_force.restore_command : written)}};
}

void release_archive(const Context& context) {
  try {
    const std::string written = written_restore_command(context);
    const std::string own = own_restore_command(written);
    if (own == written) {
      return;
    }
    // A copy in postgresql.auto.conf would hide the DBA's later edits.
    if (own == restore_command_in_own_files(context)) {
      context.reset_parameter("restore_command");
    } else {
      context.set_parameters({{"restore_command", own}});
    }
  } catch (const std::runtime_error& error) {
    host::log::warning("restore_command could not be put back: {}", error.what());
  }
}

ArchiveWatch::ArchiveWatch(const Context& context, Duration limit, Restart restart)
    : context_(context), timer_(limit), pacer_(archive_watch_period), restart_(restart) {}

ArchiveWatch::State ArchiveWatch::attend(const Recovery& recovery) {
  if (recovery.in_force.restore_command.empty() || !recovery.startup || !pacer_.is_due()) {
    return state_;
  }
  const std::vector<Process> command = command_of(context_, *recovery.startup);
  const bool is_restoring = !command.empty() && !is_ending_recovery(context_, command.front());
  state_ = State::idle;
  if (is_restoring && timer_.has_stalled(progress_of(command))) {
    return give_up(recovery, command);
  }
  return state_ = is_restoring ? State::fetching : State::idle;
}

std::string ArchiveWatch::progress_of(const std::vector<Process>& command) {
  if (std::exchange(shell_start_, command.front().start_ticks) != command.front().start_ticks) {
    most_cpu_ticks_ = 0;
  }
  std::uint64_t cpu_ticks = 0;
  for (const Process& process : command) {
    cpu_ticks += process.cpu_ticks;
  }
  most_cpu_ticks_ = std::max(most_cpu_ticks_, cpu_ticks);
  const host::ActingAs acting(context_.directory().owner());
  std::error_code missing;
  return fmt::format("{} {} {}", command.front().pid, most_cpu_ticks_ / cpu_ticks_per_step,
                     fs::file_size(context_.directory().path() / "pg_wal/RECOVERYXLOG", missing));
}

ArchiveWatch::State ArchiveWatch::give_up(const Recovery& recovery, const std::vector<Process>& command) {
  const bool can_interrupt = is_interruptible(command.front().title());
  // The server's command line may set it, so a second restart would not help.
  if (!can_interrupt && std::exchange(restart_, Restart::forbidden) == Restart::forbidden) {
    return State::idle;
  }
  if (!std::exchange(has_warned_, true) || !can_interrupt) {
    host::log::warning(
        "restore_command has made no progress for {}, so {} and recovery goes on without the archive. Any WAL that "
        "only the archive holds is not replayed.",
        to_string(timer_.limit()), can_interrupt ? "it is ended" : "the standby is restarted");
  }
  context_.set_parameters({{"restore_command", switched_off(recovery.in_force.restore_command)}});
  if (!can_interrupt) {
    stop_completely(context_);
    start_in_recovery(context_);
    return State::restarted;
  }
  recovery.wake();
  // Until the startup process has read the new setting, it may run the old one a few times more.
  timer_ = StallTimer(archive_watch_period);
  command.front().signal(SIGUSR1);
  std::for_each(command.begin() + 1, command.end(), [](const Process& process) { process.signal(SIGKILL); });
  return State::fetching;
}

}  // namespace efm::postgres
