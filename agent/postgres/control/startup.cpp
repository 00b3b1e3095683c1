#include "postgres/control/startup.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include "host/files/files.h"
#include "host/log/log.h"
#include "postgres/control/fence.h"
#include "postgres/control/programs.h"
#include "postgres/control/shutdown.h"
#include "postgres/files/configuration.h"
#include "postgres/files/held_limits.h"
#include "postgres/files/recovery_settings.h"
#include "postgres/files/restore_command.h"
#include "postgres/observe/archive_watch.h"
#include "postgres/observe/server_log.h"
#include "postgres/rejoin/rebuild_marker.h"
#include "postgres/replication/fork_check.h"

namespace efm::postgres {
namespace {

constexpr Duration startup_poll{5};
constexpr Duration startup_progress_period{500};
constexpr Duration max_launcher_exit_time{2000};
// pg_ctl gives up after a fixed time, whereas we wait for as long as recovery advances.
constexpr const char* pg_ctl_timeout_seconds = "2000000";

// Tells Fence that a postmaster may be about to appear.
class LaunchNotice {
 public:
  explicit LaunchNotice(Instance& instance) : launches_(instance.launches) { ++launches_; }
  LaunchNotice(const LaunchNotice&) = delete;
  LaunchNotice& operator=(const LaunchNotice&) = delete;
  ~LaunchNotice() { --launches_; }

 private:
  std::atomic<int>& launches_;
};

bool is_service(const Context& context) {
  return !context.settings().database.service_name.empty();
}

fs::path choose_output_file(const Context& context) {
  const host::ActingAs acting(context.directory().owner());
  const config::Settings& settings = context.settings();
  const std::string name = settings.cluster + "-postgresql.log";
  for (const fs::path& path : {context.instance().postmaster.last_output(), settings.directories.log / name}) {
    if (host::Descriptor(::open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0600))) {
      return path;
    }
  }
  return context.directory().path() / name;
}

void hold_limits(const Context& context) {
  const Parameters limits = limits_to_hold(context.directory());
  context.edit_parameters([&](const std::string& text) { return with_held_limits(text, limits); });
  for (const auto& [name, value] : limits) {
    log::info("The standby starts with {} = {}, which its control file demands. The configuration has less.", name,
              value);
  }
}

// The server runs on either way, and the agent tries again when it sees what is left.
void release_limits(const Context& context) {
  try {
    if (context.edit_parameters(without_held_limits)) {
      context.reload();
    }
  } catch (const std::runtime_error& error) {
    log::warning("The limits that were raised for a start are still in postgresql.auto.conf: {}", error.what());
  }
}

host::Command start_command(const Context& context, const fs::path& output, bool as_primary) {
  if (is_service(context)) {
    // Unlike "start", this works while systemd has not yet noticed that the last postmaster is gone.
    return systemctl_command(context.settings(), "restart");
  }
  std::vector<std::string> options = start_options(context.directory());
  // What is still too low is on the command line.
  if (const auto held = as_primary ? std::vector<std::string>() : options_to_hold_limits(context.directory());
      !held.empty()) {
    options.emplace_back(temporary_options_follow);
    options.insert(options.end(), held.begin(), held.end());
  }
  return postgres_command(
      context, "pg_ctl",
      {"start", "--silent", "--wait", "--timeout", pg_ctl_timeout_seconds, "-D",
       context.directory().configuration_folder(), "--log", output, "--options", quote_for_shell(options)});
}

// A standby turns to the archive before it takes connections, so its files must say what its command is.
void attend_to_archive(const Context& context, ArchiveWatch& archive) {
  const std::string written = configured_parameters(context.directory())["restore_command"];
  archive.attend({.in_force = {.restore_command = own_restore_command(written)}, .startup = context.child("startup")});
}

void await_readiness(const Context& context, const BackgroundProgram* launcher) {
  ArchiveWatch archive(context, context.settings().timing.local_timeout, ArchiveWatch::Restart::forbidden);
  StallTimer timer(context.settings().timing.restart_connection_timeout);
  StallTimer absence(context.settings().timing.local_timeout);
  Pacer pacer(startup_progress_period);
  for (;; context.pause(startup_poll)) {
    const bool is_launched = launcher == nullptr || launcher->has_ended();
    const std::optional<Postmaster> postmaster = context.postmaster();
    const PostmasterStatus status = postmaster ? postmaster->pid_file.status : PostmasterStatus::unknown;
    if (status == PostmasterStatus::ready) {
      return;
    }
    if (status == PostmasterStatus::standby) {
      throw std::runtime_error("the standby takes no connections; set hot_standby = on and restart it");
    }
    if (!postmaster && is_launched && launcher != nullptr && !launcher->result().succeeded()) {
      throw std::runtime_error(launcher->result().describe());
    }
    // A unit of Type=simple counts as started before its postmaster shows.
    if (!postmaster && is_launched && (launcher == nullptr || absence.has_stalled({}))) {
      const std::string failure = "the server did not come up";
      // Whoever has launched it knows best where its output goes.
      throw std::runtime_error(launcher == nullptr ? with_servers_words(context, failure) : failure);
    }
    if (!pacer.is_due()) {
      continue;
    }
    attend_to_archive(context, archive);
    if (timer.has_stalled(recovery_activity(context))) {
      throw std::runtime_error(fmt::format("the server's start made no progress for {}", to_string(timer.limit())));
    }
  }
}

// pg_ctl exits when its postmaster dies, so while it lives one may still appear.
void abort_launch(const Context& context, BackgroundProgram& launcher) {
  if (is_service(context)) {
    launcher.kill();
  }
  host::wait_until(host::Deadline(max_launcher_exit_time), quick_poll, [&] {
    context.instance().postmaster.family().kill();
    return launcher.has_ended();
  });
}

void launch(const Context& context, bool as_primary) {
  context.report({.phase = "starting the server"});
  if (!context.instance().service.wait_until_idle(context.local_deadline())) {
    throw std::runtime_error("systemctl has not yet finished stopping the server");
  }
  clear_remains(context);
  provide_statistics_folder(context);
  const fs::path output = is_service(context) ? fs::path() : choose_output_file(context);

  const LaunchNotice notice(context.instance());
  release_limits(context);
  if (!as_primary) {
    hold_limits(context);
  }
  const host::Command command = start_command(context, output, as_primary);
  context.check_stop();
  std::optional<BackgroundProgram> launcher;
  try {
    if (as_primary) {
      // The fence file of a Fence that gave up on a slow disk must not arrive after this.
      context.instance().marker.wait_until_idle(context.local_deadline());
      context.directory().remove("standby.signal");
      context.check_stop();
    }
    await_readiness(context, &launcher.emplace(command));
    release_limits(context);
  } catch (const std::exception& error) {
    // A standby that is merely slow may go on. A primary must not turn up after its start was reported as failed.
    if (as_primary || context.stop_token().stop_requested()) {
      if (launcher) {
        abort_launch(context, *launcher);
      }
      kill_and_mark(context);
    }
    release_limits(context);
    throw std::runtime_error(with_servers_words(context, error.what(), output));
  }
}

void keep_from_promoting(const Context& context) {
  if (is_service(context)) {
    require_harmless_options(context.directory());
  }
  // The configuration may have changed since the fence file was written.
  context.directory().mark();
}

void require_startable(const Context& context) {
  if (is_rebuilding(context)) {
    throw std::runtime_error("a rewind or a clone of the data directory has not finished; run efmctl create-standby");
  }
  context.directory().control();
}

}  // namespace

std::string recovery_activity(const Context& context) {
  const std::optional<Process> startup = context.child("startup");
  return startup ? fmt::format("{} {}", startup->cpu_ticks, startup->title()) : "";
}

void provide_statistics_folder(const Context& context) {
  const DataDirectory& directory = context.directory();
  // Others may be able to write the configuration, so root must not act on it.
  if (!directory.owner() || directory.owner()->uid == 0) {
    return;
  }
  try {
    if (const fs::path folder = configured_parameters(directory)["stats_temp_directory"]; folder.is_absolute()) {
      const host::ActingAs acting(directory.owner());
      host::make_directories(folder);
    }
  } catch (const std::runtime_error&) {
    // The server may not need it, and otherwise says what is wrong.
  }
}

void clear_remains(const Context& context) {
  context.postmaster();
  context.instance().postmaster.family().end();
  // PostgreSQL takes any process with that id for a live server: a zombie, or one that gets the id a moment from now.
  const std::optional<PidFile> stale = context.directory().pid_file();
  const std::optional<Process> holder = stale ? Process::read(stale->pid) : std::nullopt;
  if (!stale || (holder && holder->is_doomed && !holder->has_exited) || context.postmaster()) {
    return;
  }
  const fs::path socket_lock = fs::path(stale->socket_directory) / fmt::format(".s.PGSQL.{}.lock", stale->port);
  const bool may_be_anothers = holder && holder->is_postgres && !holder->has_exited;
  if (!may_be_anothers && parse_pid_file(context.directory().read(socket_lock).value_or("")).pid == stale->pid) {
    context.directory().remove(socket_lock);
  }
  context.directory().remove("postmaster.pid");
}

void start_in_recovery(const Context& context) {
  require_startable(context);
  if (context.directory().standby_signal() == StandbySignal::none) {
    throw std::runtime_error("the data directory has no standby.signal, so it would start writable");
  }
  finish_shutdown(context);
  if (context.postmaster()) {
    await_readiness(context, nullptr);
  } else {
    keep_from_promoting(context);
    launch(context, false);
  }
  if (!context.directory().control().is_in_recovery()) {
    throw std::runtime_error("the server runs as a primary");
  }
}

core::TaskResult carry_out(const Context& context, const core::task::StartStandby& task) {
  if (!context.postmaster() && differs_from(context, task.compare_with)) {
    detach_stopped_standby(context);
  }
  start_in_recovery(context);
  return done("the server runs as a standby");
}

core::TaskResult carry_out(const Context& context, const core::task::StartPrimary& /*task*/) {
  require_startable(context);
  const DataDirectory& directory = context.directory();
  const StandbySignal signal = directory.standby_signal();
  if (signal == StandbySignal::plain) {
    // Without a promotion it would write on its primary's timeline.
    throw std::runtime_error(fmt::format(
        "{}/standby.signal was not written by the agent, so this is a standby; if it is not, remove the file",
        directory.path().string()));
  }
  finish_shutdown(context);
  if (const std::optional<Postmaster> postmaster = context.postmaster()) {
    const bool is_ready = postmaster->pid_file.status == PostmasterStatus::ready;
    if (signal == StandbySignal::none || (is_ready && !directory.control().is_in_recovery())) {
      await_readiness(context, nullptr);
      if (!directory.control().is_in_recovery()) {
        directory.remove("standby.signal");
        // A Fence may have written its fence file just before that.
        if (context.stop_token().stop_requested()) {
          directory.mark();
        }
        context.check_stop();
        return done("the server runs as a primary already");
      }
    }
    stop_completely(context);
  }
  launch(context, true);
  if (directory.control().state != ControlState::in_production) {
    throw std::runtime_error("the server has started, but in recovery");
  }
  return done("the server runs as a primary");
}

}  // namespace efm::postgres
