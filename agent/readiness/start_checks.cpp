#include "readiness/start_checks.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <system_error>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/process/account.h"
#include "host/text.h"
#include "postgres/control/programs.h"
#include "readiness/host_checks.h"

namespace efm::readiness {
namespace {

using std::filesystem::path;

// 0, or an errno value.
int try_access(const path& file, int mode) {
  return ::faccessat(AT_FDCWD, file.c_str(), mode, AT_EACCESS) == 0 ? 0 : errno;
}

// The server tries the name as it is, and then with the suffix.
bool can_read_library(const path& file) {
  return try_access(file, R_OK) == 0 || try_access(file.string() + ".so", R_OK) == 0;
}

// pg_config may not be installed, so the folder is known by a module that every server has.
std::optional<path> find_library_folder(const postgres::Context& context) {
  const path prefix = context.directory().last_run().program.parent_path().parent_path();
  for (const char* folder : {"lib", "lib/postgresql", "lib64", "lib64/pgsql"}) {
    if (try_access(prefix / folder / "plpgsql.so", F_OK) == 0) {
      return prefix / folder;
    }
  }
  return std::nullopt;
}

std::vector<std::string> missing_libraries(const postgres::Context& context, const ServerSettings& server,
                                           const std::string& setting) {
  constexpr std::string_view library_folder = "$libdir/";
  std::vector<std::string> missing;
  for (const std::string& name : entries_of(server.next(setting))) {
    const bool is_bare = !contains(name, "/");
    path file = context.directory().path() / name;
    if (is_bare || name.starts_with(library_folder)) {
      const std::optional<path> folder = find_library_folder(context);
      if (!folder || (is_bare && server.next("dynamic_library_path") != "$libdir")) {
        continue;
      }
      file = *folder / name.substr(is_bare ? 0 : library_folder.size());
    }
    if (!can_read_library(file)) {
      missing.push_back(name);
    }
  }
  return missing;
}

void check_libraries(const NodeName& self, const postgres::Context& context, const ServerSettings& server,
                     Concerns& concerns) {
  for (const std::string& name : missing_libraries(context, server, "shared_preload_libraries")) {
    concerns.push_back(no_restart(self, fmt::format("it cannot read the library {}", name),
                                  "Install it there, or correct shared_preload_libraries."));
  }
  for (const std::string& name : missing_libraries(context, server, "session_preload_libraries")) {
    concerns.push_back(
        {.check = check::settings,
         .node = self,
         .cause = fmt::format("No client could log in on {}: it cannot read the library {}.", self, name),
         .cure = "Install it there, or correct session_preload_libraries, and reload.",
         .spoils_promotion = true});
  }
}

// The agents' own sessions load none of these, so their logins say nothing of them.
void check_plugins(const NodeName& self, const postgres::Context& context, const ServerSettings& server,
                   Concerns& concerns) {
  constexpr std::string_view plugin_folder = "$libdir/plugins/";
  for (const std::string& name : entries_of(server.next("local_preload_libraries"))) {
    const std::optional<path> folder = find_library_folder(context);
    if (!folder) {
      return;
    }
    const std::string file_name = name.starts_with(plugin_folder) ? name.substr(plugin_folder.size()) : name;
    if (contains(file_name, "/") || !can_read_library(*folder / "plugins" / file_name)) {
      concerns.push_back({.check = check::settings,
                          .node = self,
                          .cause = fmt::format("No client could log in on {}: local_preload_libraries names {}, which "
                                               "is not in {}.",
                                               self, name, (*folder / "plugins").string()),
                          .cure = "Install it there, or move it to session_preload_libraries, and reload.",
                          .spoils_promotion = true});
    }
  }
}

// The next start appends to the file that is in use, unless each start has a name of its own.
void check_log_file(const NodeName& self, const postgres::Context& context, const ServerSettings& server,
                    Concerns& concerns) {
  if (contains(server.next("log_filename"), "%S")) {
    return;
  }
  const std::string current = context.directory().read("current_logfiles").value_or("");
  for (const std::string_view line : split_at('\n', current)) {
    const path file = context.directory().path() / line.substr(line.find(' ') + 1);
    if (const int error = try_access(file, W_OK); error != 0 && error != ENOENT) {
      concerns.push_back(no_restart(self, fmt::format("its log file {}: {}", file.string(), host::error_text(error)),
                                    "Give that file to the server's user, and check the rule that rotates it."));
    }
  }
}

bool is_unknown_group(const std::string& name) {
  try {
    return !name.empty() && !to_number<gid_t>(name) && !host::find_group(name);
  } catch (const std::system_error&) {
    // A name service that fails says nothing of the group, and must not end the other checks.
    return false;
  }
}

void check_tls_files(const NodeName& self, const postgres::Context& context, const ServerSettings& server,
                     Concerns& concerns) {
  for (const std::string name : {"ssl_cert_file", "ssl_key_file", "ssl_ca_file"}) {
    if (server.next(name).empty()) {
      continue;
    }
    const path file = context.directory().path() / server.next(name);
    struct stat status {};
    if (const int error = try_access(file, R_OK); error != 0) {
      concerns.push_back(no_restart(self, fmt::format("its {} {}: {}", name, file.string(), host::error_text(error)),
                                    "Put that file in place, and let the server's user read it."));
    } else if (name == "ssl_key_file" && ::stat(file.c_str(), &status) == 0 &&
               (status.st_mode & (status.st_uid == 0 ? S_IWGRP | S_IXGRP | S_IRWXO : S_IRWXG | S_IRWXO)) != 0) {
      concerns.push_back(no_restart(self, fmt::format("others have access to its key {}", file.string()),
                                    "Give it the mode 0600, or 0640 if root owns it."));
    }
  }
}

// The server makes the last part of the path itself.
void check_log_folder(const NodeName& self, const path& folder, Concerns& concerns) {
  int error = try_access(folder, W_OK | X_OK);
  if (error == ENOENT) {
    error = try_access((folder / "").parent_path().parent_path(), W_OK | X_OK);
  }
  if (error != 0) {
    concerns.push_back(no_restart(self,
                                  fmt::format("its log_directory {}: {}", folder.string(), host::error_text(error)),
                                  "Make that folder, and let the server's user write there."));
  }
}

}  // namespace

core::Concern no_restart(const NodeName& self, const std::string& why, std::string cure) {
  return {.check = check::restart,
          .node = self,
          .cause = fmt::format("The server on {} would not come back after a stop: {}.", self, why),
          .cure = std::move(cure),
          .spoils_return = true};
}

void check_configuration(const Subject& subject, const postgres::Context& context, Concerns& concerns) {
  // With this parameter the program takes no lock and touches no file, so it can run beside the server.
  std::vector<std::string> arguments{"-C", "max_connections", "-D", context.directory().configuration_folder()};
  std::ranges::copy(context.directory().last_run().options, std::back_inserter(arguments));
  arguments.insert(arguments.end(), {"--log_line_prefix=", "--log_min_messages=warning"});
  const host::ProcessResult result =
      host::run(postgres::postgres_command(context, "postgres", std::move(arguments)), subject.deadline());
  if (result.ending != host::Ending::exited) {
    throw std::runtime_error{result.describe()};
  }
  if (!result.succeeded()) {
    concerns.push_back({.check = check::configuration,
                        .node = subject.self(),
                        .cause = fmt::format("The server on {} could not reload or start. PostgreSQL says: {}",
                                             subject.self(), quote(result.errors)),
                        .cure = "Correct that. If the configuration is outside the data directory, set db.config.dir.",
                        .spoils_promotion = true,
                        .spoils_return = true});
  }
}

void check_next_start(const Subject& subject, const ServerSettings& server, Concerns& concerns) {
  const auto note = [&](const std::string& name, const std::string& why, const std::string& wanted) {
    concerns.push_back(no_restart(subject.self(), fmt::format("{} would be '{}', {}", name, server.next(name), why),
                                  fmt::format("Set it to {}.", wanted)));
  };
  // The agent overrides this and the timeline in a primary that it demotes.
  const bool is_standby = subject.checklist.in_recovery;
  if (is_standby && !server.will_be_on("hot_standby")) {
    note("hot_standby", "so that it would take no connections", "on");
  }
  if (to_lower(server.next("wal_level")) == "minimal") {
    note("wal_level", "which allows no replication", "replica");
  }
  if (is_standby && server.next("recovery_target_timeline") != "latest") {
    note("recovery_target_timeline", "so that it could not follow a new primary", "latest");
  }
  if (const std::uint16_t port = subject.settings->database.port; server.next_number("port") != port) {
    note("port", "which is not db.port", std::to_string(port));
  }
  if (server.next_number("superuser_reserved_connections") >= server.next_number("max_connections")) {
    note("superuser_reserved_connections", "which leaves no other connection", "less than max_connections");
  }
  if (is_unknown_group(server.next("unix_socket_group"))) {
    note("unix_socket_group", "which is no group", "a group of that host");
  }
  if (subject.checklist.primary != subject.self()) {
    return;
  }
  if (!server.next("recovery_min_apply_delay").starts_with('0')) {
    concerns.push_back(
        {.check = check::restart,
         .node = subject.self(),
         .cause =
             fmt::format("After a switchover, {} would be a delayed standby, which is not promoted.", subject.self()),
         .cure = "Unless you want that, remove recovery_min_apply_delay there.",
         .is_advice = true});
  }
}

void check_programs(const Subject& subject, const postgres::Context& context, Concerns& concerns) {
  const config::Settings& settings = *subject.settings;
  const auto require = [&](const char* program, bool is_needed, bool starts_server) {
    if (!is_needed) {
      return;
    }
    std::optional<std::string> reason;
    try {
      const std::string file = postgres::postgres_command(context, program, {}).arguments.front();
      const host::ActingAs acting{context.directory().owner()};
      if (const auto why = why_not_runnable(file)) {
        reason = fmt::format("{}: {}", file, *why);
      }
    } catch (const std::runtime_error& error) {
      reason = error.what();
    }
    if (reason) {
      concerns.push_back({.check = check::programs,
                          .node = subject.self(),
                          .cause = fmt::format("{} cannot run on {}: {}", program, subject.self(), quote(*reason)),
                          .cure = "Install it there, or correct db.bin.",
                          .spoils_return = starts_server});
    }
  };
  require("postgres", true, settings.database.service_name.empty());
  require("pg_ctl", settings.database.service_name.empty(), true);
  require("pg_rewind", settings.rejoin.auto_rewind, false);
  require("pg_basebackup", settings.rejoin.auto_basebackup, false);
}

void check_data_directory(const Subject& subject, const postgres::Context& context, Concerns& concerns) {
  const path& folder = context.directory().path();
  const host::ActingAs acting{context.directory().owner()};
  const auto require = [&](const path& file, int mode) {
    const int error = try_access(file, mode);
    if (error != 0 && error != ENOENT) {
      concerns.push_back({.check = check::data_directory,
                          .node = subject.self(),
                          .cause = fmt::format("The agent on {} cannot write to {}: {}.", subject.self(), file.string(),
                                               host::error_text(error)),
                          .cure = "Give that to the server's user, and run the agent as that user or as root.",
                          .spoils_promotion = true,
                          .spoils_return = true});
    }
    return error == 0;
  };
  if (!require(folder, R_OK | W_OK | X_OK)) {
    return;
  }
  // The agent replaces these two, for which it need only read them.
  require(folder / "postgresql.auto.conf", R_OK);
  const bool has_signal = require(folder / "standby.signal", R_OK);
  require(folder / "pg_wal", R_OK | W_OK | X_OK);
  require(folder / "pg_wal/archive_status", R_OK | W_OK | X_OK);

  struct stat status {};
  if (::stat(folder.c_str(), &status) == 0 && (status.st_mode & (S_IWGRP | S_IRWXO)) != 0) {
    concerns.push_back(no_restart(subject.self(), fmt::format("others have access to {}", folder.string()),
                                  "Give it the mode 0700 or 0750."));
  }
  if (try_access(folder / "recovery.conf", F_OK) == 0) {
    concerns.push_back(no_restart(subject.self(), fmt::format("{} holds a recovery.conf", folder.string()),
                                  "Remove that file. PostgreSQL has not read it since version 12."));
  }
  const bool is_standby = subject.checklist.in_recovery && subject.checklist.primary != subject.self();
  if (is_standby && !has_signal && try_access(folder / "recovery.signal", F_OK) != 0) {
    concerns.push_back(no_restart(subject.self(), "its standby.signal is gone, so it would start as a second primary",
                                  fmt::format("As the server's user, run: touch {}/standby.signal", folder.string())));
  }
}

void check_named_files(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                       Concerns& concerns) {
  const NodeName& self = subject.self();
  const host::ActingAs acting{context.directory().owner()};
  check_libraries(self, context, server, concerns);
  check_plugins(self, context, server, concerns);
  // Unless it is set, the server shows the file that it has found.
  if (const path file = server.next("hba_file"); file.is_absolute() && file != server.in_force("hba_file")) {
    if (const int error = try_access(file, R_OK); error != 0) {
      concerns.push_back(no_restart(self, fmt::format("its hba_file {}: {}", file.string(), host::error_text(error)),
                                    "Put that file in place, or correct the setting."));
    }
  }
  if (server.will_be_on("ssl")) {
    check_tls_files(self, context, server, concerns);
  }
  if (server.will_be_on("logging_collector")) {
    check_log_folder(self, context.directory().path() / server.next("log_directory"), concerns);
    check_log_file(self, context, server, concerns);
  }
  for (const std::string& folder : entries_of(server.next("unix_socket_directories"))) {
    if (const int error = folder.starts_with('/') ? try_access(folder, W_OK | X_OK) : 0; error != 0) {
      concerns.push_back(no_restart(self, fmt::format("its socket folder {}: {}", folder, host::error_text(error)),
                                    "Make that folder, or correct unix_socket_directories."));
    }
  }
}

}  // namespace efm::readiness
