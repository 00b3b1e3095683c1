#include "efmctl/agent_user.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <map>

#include "config/properties/loader.h"
#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/text.h"
#include "readiness/host_checks.h"

namespace efm::ctl {
namespace {

// The unit's own user. The package's folders are open to the group of the same name.
constexpr const char* packaged_user = "postgres";

config::Path drop_in_folder(const std::string& instance) {
  return fmt::format("/etc/systemd/system/efm-agent@{}.service.d", instance);
}

bool is_in_default_folder(const config::Settings& settings) {
  return settings.files.properties == config::locate_files(settings.cluster).properties;
}

bool is_served_by_unit(const config::Settings& settings) {
  constexpr std::array prefixes{"/etc", "/lib", "/usr/lib", "/usr/local/lib"};
  return is_in_default_folder(settings) && std::ranges::any_of(prefixes, [](const char* prefix) {
           std::error_code unreadable;
           return std::filesystem::exists(config::Path{prefix} / "systemd/system/efm-agent@.service", unreadable);
         });
}

// systemd reads the drop-ins of the template and of the instance in the order of their names, and the last User= wins.
std::optional<std::string> user_in_drop_ins(const config::Settings& settings) {
  std::map<config::Path, config::Path> by_name;
  for (const std::string& instance : {std::string{}, settings.cluster}) {
    std::error_code missing;
    for (const config::Path& file : std::filesystem::directory_iterator{drop_in_folder(instance), missing}) {
      if (file.extension() == ".conf" && std::filesystem::is_regular_file(file, missing)) {
        by_name[file.filename()] = file;
      }
    }
  }
  std::optional<std::string> user;
  for (const auto& [name, file] : by_name) {
    const std::string text = host::read_file(file);
    for (const std::string_view line : split_at('\n', text)) {
      if (const std::size_t equals = line.find('=');
          equals != std::string_view::npos && host::trim(line.substr(0, equals)) == "User") {
        user = host::trim(line.substr(equals + 1));
      }
    }
  }
  return user && user->empty() ? "root" : user;
}

}  // namespace

std::optional<std::string> unit_user(const config::Settings& settings) {
  if (!is_served_by_unit(settings)) {
    return std::nullopt;
  }
  return user_in_drop_ins(settings).value_or(packaged_user);
}

std::optional<host::Account> account_under_unit(const std::string& name) {
  std::optional<host::Account> account = host::find_account(name);
  for (const char* group : {"efm", packaged_user}) {
    if (const std::optional<gid_t> id = host::find_group(group); id && account) {
      account->groups.push_back(*id);
    }
  }
  return account;
}

std::optional<host::Account> agent_user(const config::Settings& settings) {
  const auto owner_of = [](const config::Path& path) {
    std::error_code unreadable;
    return std::filesystem::exists(path, unreadable) ? host::owner_of(path).name : "";
  };
  const bool has_unit = is_served_by_unit(settings);
  if (const auto named = has_unit ? user_in_drop_ins(settings) : std::nullopt) {
    return account_under_unit(*named);
  }
  // A witness has no data. Without the unit, its TLS key shows who runs the agent, since nobody else can read that.
  for (const std::string& name :
       {settings.database.service_owner, owner_of(settings.database.data_dir),
        has_unit ? "" : owner_of(settings.tls.key_file),
        is_in_default_folder(settings) ? packaged_user : owner_of(settings.files.properties)}) {
    if (auto account = has_unit ? account_under_unit(name) : host::find_account(name); account && account->uid != 0) {
      return account;
    }
  }
  return std::nullopt;
}

std::string user_drop_in(const std::string& name) {
  return fmt::format("[Service]\nUser={}\nSupplementaryGroups={}\n", name, packaged_user);
}

std::optional<config::Path> set_unit_user(const config::Settings& settings, const host::Account& user) {
  if (!host::is_root() || !is_served_by_unit(settings) || user.name == packaged_user || user_in_drop_ins(settings)) {
    return std::nullopt;
  }
  const config::Path file = drop_in_folder(settings.cluster) / "user.conf";
  host::make_directories(file.parent_path(), {.mode = 0755});
  host::write_file_durably(file, user_drop_in(user.name), {.mode = 0644});
  return file;
}

void give_file_to(const config::Path& file, uid_t user, std::optional<gid_t> group) {
  if (host::is_root() && ::lchown(file.c_str(), user, group.value_or(static_cast<gid_t>(-1))) != 0) {
    host::throw_errno("cannot set the owner of {}", file.string());
  }
}

std::optional<std::string> why_not_usable(const config::Path& folder) {
  config::Path existing = folder;
  for (std::error_code unreadable; !std::filesystem::exists(existing, unreadable) && existing.has_relative_path();) {
    existing = existing.parent_path();
  }
  const std::optional<std::string> reason = readiness::why_not_writable(existing);
  return reason ? std::optional{fmt::format("{}: {}", existing.string(), *reason)} : std::nullopt;
}

}  // namespace efm::ctl
