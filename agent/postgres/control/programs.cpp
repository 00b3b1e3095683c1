#include "postgres/control/programs.h"

#include <fmt/core.h>
#include <unistd.h>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/log/log.h"
#include "host/text.h"

namespace efm::postgres {
namespace {

constexpr Duration max_systemctl_stop_time = std::chrono::seconds{10};
// The task that watches the program has the real bound.
constexpr Duration max_background_time = std::chrono::days{30};
// In units of restart.connection.timeout. The programs say nothing while they read WAL or flush their work.
constexpr int max_silent_timeouts = 10;

// EDB's server calls itself edb-postgres, and need not have the usual name too.
fs::path program_in(const fs::path& folder, const std::string& program) {
  std::error_code missing;
  const bool is_renamed =
      program == "postgres" && !fs::exists(folder / program, missing) && fs::exists(folder / "edb-postgres", missing);
  return folder / (is_renamed ? "edb-postgres" : program);
}

fs::path find_program(const Context& context, const std::string& program, std::string version) {
  if (const fs::path& configured = context.settings().database.bin_dir; !configured.empty()) {
    return program_in(configured, program);
  }
  const std::string own = context.directory().version();
  if (version.empty()) {
    version = own;
  }
  const fs::path last_used = version == own ? context.directory().last_run().program.parent_path() : fs::path();
  for (const fs::path& folder :
       {last_used, fs::path("/usr/lib/postgresql") / version / "bin", fs::path("/usr/pgsql-" + version) / "bin"}) {
    std::error_code missing;
    if (fs::path file = program_in(folder, program); folder.is_absolute() && fs::exists(file, missing)) {
      return file;
    }
  }
  throw std::runtime_error(fmt::format("cannot find {} of PostgreSQL {}; set db.bin", program, version));
}

}  // namespace

host::Command postgres_command(const Context& context, const std::string& program, std::vector<std::string> arguments,
                               const std::string& version) {
  const std::optional<host::Account>& owner = context.directory().owner();
  if (!owner || owner->uid == 0) {
    throw std::runtime_error(fmt::format("{} must not run as root; set db.service.owner", program));
  }
  arguments.insert(arguments.begin(), find_program(context, program, version));
  return {.arguments = std::move(arguments), .account = owner, .working_directory = "/"};
}

void add_connection(host::Command& command, const std::string& option, Conninfo conninfo) {
  command.environment["LC_ALL"] = "C";
  if (const std::string password = conninfo.get("password"); !password.empty()) {
    command.environment["PGPASSWORD"] = password;
  }
  for (const char* keyword : {"password", "sslpassword", "replication"}) {
    conninfo.set(keyword, "");
  }
  command.arguments.push_back(fmt::format("{}={}", option, conninfo.to_string()));
}

host::Command systemctl_command(const config::Settings& settings, const std::string& verb) {
  host::Command command{.arguments = {"systemctl", "--no-ask-password", verb}};
  if (verb == "stop") {
    command.arguments.emplace_back("--no-block");
  }
  command.arguments.insert(command.arguments.end(), {"--", settings.database.service_name});
  return command;
}

void stop_service(const Context& context) {
  if (context.settings().database.service_name.empty()) {
    return;
  }
  context.instance().service.submit([command = systemctl_command(context.settings(), "stop")](std::stop_token stop) {
    const host::ProcessResult result = host::run(command, host::Deadline(max_systemctl_stop_time, std::move(stop)));
    if (!result.succeeded()) {
      log::warning("systemd was not told to keep the database stopped: {}", result.describe());
    }
  });
}

BackgroundProgram::BackgroundProgram(host::Command command) {
  command.on_line = [this, also = std::move(command.on_line)](std::string_view line) {
    if (also) {
      also(line);
    }
    const std::lock_guard lock(mutex_);
    last_line_ = line;
  };
  std::packaged_task run([command = std::move(command)](std::stop_token stop) {
    return host::run(command, host::Deadline(max_background_time, std::move(stop)));
  });
  result_ = run.get_future();
  thread_ = std::jthread(std::move(run));
}

bool BackgroundProgram::has_ended() const {
  return result_.wait_for(Duration::zero()) == std::future_status::ready;
}

std::string BackgroundProgram::last_line() const {
  const std::lock_guard lock(mutex_);
  return last_line_;
}

std::optional<Progress> parse_progress(std::string_view line) {
  constexpr std::uint64_t kilobyte = 1024;
  const std::vector<std::string_view> amounts = split_at('/', host::trim(line.substr(0, line.find(" kB ("))));
  if (amounts.size() != 2) {
    return std::nullopt;
  }
  const auto copied = to_number<std::uint64_t>(amounts[0]);
  const auto total = to_number<std::uint64_t>(amounts[1]);
  if (!copied || !total) {
    return std::nullopt;
  }
  return Progress{.bytes_done = *copied * kilobyte, .bytes_total = *total * kilobyte};
}

host::ProcessResult run_copying(const Context& context, host::Command command, const std::string& phase,
                                const CopyingManner& manner) {
  context.report({.phase = phase});
  command.dies_with_agent = true;
  std::mutex mutex;
  std::optional<Progress> unreported;
  command.on_line = [&, also = std::move(command.on_line)](std::string_view line) {
    if (also) {
      also(line);
    }
    if (auto progress = manner.parse(line)) {
      progress->phase = phase;
      const std::lock_guard lock(mutex);
      unreported = progress;
    }
  };
  BackgroundProgram program(std::move(command));
  StallTimer timer(
      std::max(manner.longest_silence, max_silent_timeouts * context.settings().timing.restart_connection_timeout));
  for (bool has_ended = false; !has_ended;) {
    has_ended = program.has_ended();
    std::unique_lock lock(mutex);
    const std::optional<Progress> progress = std::exchange(unreported, std::nullopt);
    lock.unlock();
    if (progress) {
      context.report(*progress);
    }
    if (context.stop_token().stop_requested() || timer.has_stalled(program.last_line())) {
      program.kill();
    }
    std::this_thread::sleep_for(has_ended ? Duration::zero() : slow_poll);
  }
  host::ProcessResult result = program.result();
  if (result.ending == host::Ending::cancelled && !context.stop_token().stop_requested()) {
    result.ending = host::Ending::timed_out;
  }
  return result;
}

void end_children_with_agent(host::Command& command) {
  if (::access(command.arguments.front().c_str(), X_OK) != 0) {
    host::throw_errno("cannot run {}", command.arguments.front());
  }
  // timeout, here without a limit, passes the signal for the agent's death on to the whole process group.
  command.arguments.insert(command.arguments.begin(), {"setpriv", "--pdeathsig", "TERM", "timeout", "0"});
}

}  // namespace efm::postgres
