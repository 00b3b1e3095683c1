#include "efmctl/setup/local_server.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <stdexcept>

#include "core/base/text.h"
#include "efmctl/setup/hba_block.h"
#include "efmctl/setup/supervisor.h"
#include "host/files/files.h"
#include "host/process/process.h"
#include "host/text.h"
#include "postgres/files/configuration.h"
#include "postgres/observe/postmaster.h"

namespace efm::ctl::setup {
namespace {

// A stop waits for a checkpoint.
constexpr std::chrono::seconds max_stop_or_start_time = std::chrono::hours{1};

// PostgreSQL's FirstNormalObjectId: all that initdb makes has a lower number.
constexpr unsigned first_user_object = 16384;

bool names_user_object(const std::string& name) {
  return to_number<unsigned>(name).value_or(0) >= first_user_object;
}

std::optional<postgres::Postmaster> find_postmaster(const postgres::DataDirectory& directory) {
  return postgres::PostmasterTracker{}.find(directory);
}

}  // namespace

std::string LocalServer::identity() const {
  struct stat status {};
  if (::stat(directory_.path().c_str(), &status) != 0) {
    return {};
  }
  return fmt::format("{} {} {}", host::trim(host::read_file("/proc/sys/kernel/random/boot_id")), status.st_dev,
                     status.st_ino);
}

bool LocalServer::holds_data() const {
  const bool has_files = directory_.read("PG_VERSION") || !directory_.list("base").empty();
  return has_files && !directory_.are_starts_blocked();
}

std::uint64_t LocalServer::system_id() const {
  try {
    return directory_.control().system_id;
  } catch (const std::runtime_error&) {
    return 0;
  }
}

bool LocalServer::is_unused() const {
  const auto is_used = [&](const std::string& database) {
    return names_user_object(database) ||
           std::ranges::any_of(directory_.list(Path{"base"} / database), names_user_object);
  };
  return system_id() != 0 && directory_.standby_signal() == postgres::StandbySignal::none &&
         directory_.list("pg_tblspc").empty() && std::ranges::none_of(directory_.list("base"), is_used);
}

bool LocalServer::is_running() const {
  return find_postmaster(directory_).has_value();
}

void LocalServer::stop() const {
  const auto postmaster = find_postmaster(directory_);
  if (!postmaster) {
    return;
  }
  postmaster->handle->signal(SIGINT);
  if (!postmaster->handle->wait_for_exit(host::Deadline{Duration{max_stop_or_start_time}})) {
    throw std::runtime_error(fmt::format("the server in {} did not stop.", directory_.path().string()));
  }
}

void LocalServer::restart(const std::string& unit, const Path& log_file) const {
  postgres::PostmasterTracker tracker;
  tracker.find(directory_);
  if (!unit.empty()) {
    // The server may have been started by hand, and then the unit does not know it.
    run_systemctl("stop", unit);
    stop();
    return run_systemctl("start", unit);
  }
  const Path output = tracker.last_output().empty() ? log_file : tracker.last_output();
  const host::Command command{
      .arguments = {directory_.last_run().program.replace_filename("pg_ctl"), "restart", "--silent", "--mode=fast",
                    fmt::format("--timeout={}", max_stop_or_start_time.count()), "-D",
                    directory_.configuration_folder(), "--log", output},
      .account = directory_.owner(),
      .working_directory = "/"};
  const host::ProcessResult result = host::run(command, host::Deadline{Duration{2 * max_stop_or_start_time}});
  if (!result.succeeded()) {
    throw std::runtime_error(fmt::format("{}. See {}.", result.describe(), output.string()));
  }
}

Path LocalServer::hba_file() const {
  const Path named = postgres::configured_parameters(directory_)["hba_file"];
  return directory_.configuration_folder() / (named.empty() ? "pg_hba.conf" : named);
}

std::string LocalServer::read_hba() const {
  return host::read_file(hba_file(), host::default_max_file_bytes, directory_.owner());
}

void LocalServer::admit(const config::Settings& settings, const std::vector<std::string>& networks) const {
  const std::string former = read_hba();
  const std::string text = with_networks(former, settings, networks);
  if (text == former) {
    return;
  }
  const Path file = std::filesystem::canonical(hba_file());
  const auto mode = static_cast<mode_t>(std::filesystem::status(file).permissions());
  host::write_file_durably(file, text, {.mode = mode, .owner = directory_.owner()});
  if (const auto postmaster = find_postmaster(directory_)) {
    postmaster->handle->signal(SIGHUP);
  }
}

}  // namespace efm::ctl::setup
