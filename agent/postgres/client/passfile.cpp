#include "postgres/client/passfile.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "postgres/client/source.h"

namespace efm::postgres {
namespace {

std::string passfile_field(std::string_view text) {
  std::string field;
  for (const char character : text) {
    field.append(character == ':' || character == '\\' ? "\\" : "").push_back(character);
  }
  return field;
}

// False if the server could not read it, as when only root may enter state.dir.
bool provide_passfile(const Context& context, const std::string& line) {
  // The readiness checks have an Instance of their own.
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  const fs::path path = agents_passfile(context.settings());
  const std::optional<host::Account>& owner = context.directory().owner();
  host::make_directories(path.parent_path(), {.mode = 0711});
  {
    const host::ActingAs acting(owner);
    if (::faccessat(AT_FDCWD, path.parent_path().c_str(), X_OK, AT_EACCESS) != 0) {
      return false;
    }
  }
  if (host::read_file_if_exists(path) != line) {
    host::write_file_durably(path, line);
  }
  if (host::is_root() && owner && ::lchown(path.c_str(), owner->uid, owner->gid) != 0) {
    host::throw_errno("cannot give {} to {}", path.string(), owner->name);
  }
  return true;
}

Conninfo with_password_of(const Context& context, const Conninfo& credentials, Conninfo present) {
  const fs::path path = agents_passfile(context.settings());
  const std::string password = credentials.get("password");
  if (password.empty()) {
    if (names_agents_passfile(present)) {
      present.set("passfile", credentials.get("passfile"));
    }
    return present;
  }
  const std::string line =
      fmt::format("*:*:*:{}:{}\n", passfile_field(credentials.get("user")), passfile_field(password));
  const std::string written = present.get("password");
  const bool is_current = written.empty() ? host::read_file_if_exists(path) == line : written == password;
  Conninfo renewed = present;
  renewed.set("password", password);
  if (!is_current && try_replication_login(context, renewed) && !try_replication_login(context, present)) {
    return present;
  }
  if (password.find_first_of("\r\n") == std::string::npos && provide_passfile(context, line)) {
    renewed.set("password", "");
    renewed.set("passfile", path);
  }
  return renewed;
}

}  // namespace

fs::path agents_passfile(const config::Settings& settings) {
  return settings.directories.state / core::agents_passfile_name;
}

bool names_agents_passfile(const Conninfo& conninfo) {
  return fs::path(conninfo.get("passfile")).filename() == core::agents_passfile_name;
}

std::optional<DatabaseError> try_replication_login(const Context& context, Conninfo conninfo) {
  if (contains(conninfo.get("host"), ",")) {
    conninfo.point_at(conninfo.first_host(), context.settings().database.port);
  }
  // Looking for a Kerberos ticket can block, and has no bearing on a password.
  conninfo.set("gssencmode", "disable");
  try {
    context.login().open(for_replication(context, std::move(conninfo)),
                         context.deadline(context.settings().timing.remote_timeout));
    return std::nullopt;
  } catch (const DatabaseError& error) {
    context.check_stop();
    return error;
  }
}

Conninfo renew_password(const Context& context, Conninfo conninfo) {
  // db.passfile got there with the agent's login, and gives way to a password here as it does in that login.
  const fs::path& configured = context.settings().database.passfile;
  const bool has_agents_login = !configured.empty() && conninfo.get("passfile") == configured;
  if (names_agents_passfile(conninfo)) {
    conninfo.set("passfile", agents_passfile(context.settings()));
  } else if (conninfo.get("password").empty() && !has_agents_login) {
    return conninfo;
  }
  if (conninfo.get("user") != context.settings().database.user) {
    return conninfo;
  }
  try {
    return with_password_of(context, context.login().credentials(context.local_deadline()), conninfo);
  } catch (const std::runtime_error&) {
    // A password script that fails, or a full disk, is reported elsewhere. The present password may well do.
    context.check_stop();
    return conninfo;
  }
}

Conninfo with_agents_passfile(const Context& context, Conninfo conninfo) {
  const fs::path path = agents_passfile(context.settings());
  std::error_code unseen;
  const bool is_in_use =
      conninfo.get("passfile") == path && conninfo.get("password").empty() && fs::exists(path, unseen);
  return is_in_use ? conninfo : renew_password(context, std::move(conninfo));
}

}  // namespace efm::postgres
