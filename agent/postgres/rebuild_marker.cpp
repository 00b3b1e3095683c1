#include "postgres/rebuild_marker.h"

#include <fmt/core.h>

#include <set>

#include "host/files.h"
#include "postgres/state_file.h"

namespace efm::postgres {
namespace {

fs::path rebuild_marker_path(const Context& context) {
  return context.settings().directories.state / "rebuilding.conf";
}

fs::path saved_configuration_path(const Context& context) {
  return context.settings().directories.state / "own-configuration";
}

bool is_configuration(const fs::path& name) {
  static const std::set<fs::path> extensions{".conf", ".opts", ".crt", ".key", ".pem", ".crl"};
  return extensions.contains(name.extension());
}

// Relative to `root`. PostgreSQL's own folders are not searched.
std::vector<fs::path> configuration_files_in(const fs::path& root) {
  std::vector<fs::path> names;
  if (!fs::exists(root)) {
    return names;
  }
  for (fs::recursive_directory_iterator entry(root, fs::directory_options::skip_permission_denied), end; entry != end;
       ++entry) {
    const std::string name = entry->path().filename();
    if (fs::is_directory(entry->symlink_status())) {
      if (name == "base" || name == "global" || name.starts_with("pg_")) {
        entry.disable_recursion_pending();
      }
    } else if (is_configuration(name)) {
      names.push_back(entry->path().lexically_relative(root));
    }
  }
  return names;
}

// A folder, and the user with whose permissions it is handled.
struct Place {
  fs::path root;
  std::optional<host::Account> user;

  std::vector<fs::path> configuration_files() const {
    const host::ActingAs acting(user);
    return configuration_files_in(root);
  }
};

void copy_configuration_file(const Place& from, const Place& to, const fs::path& name) {
  fs::path link;
  std::string content;
  fs::perms permissions{};
  {
    const host::ActingAs acting(from.user);
    if (fs::is_symlink(from.root / name)) {
      link = fs::read_symlink(from.root / name);
    } else {
      content = host::read_file(from.root / name);
      permissions = fs::status(from.root / name).permissions() & fs::perms::all;
    }
  }
  const host::ActingAs acting(to.user);
  const fs::path target = to.root / name;
  host::make_directories(target.parent_path());
  if (link.empty()) {
    host::write_file_durably(target, content, {.mode = static_cast<mode_t>(permissions)});
  } else {
    fs::create_symlink(link, target);
    host::sync_directory(target.parent_path());
  }
}

}  // namespace

bool is_rebuilding(const Context& context) {
  const DataDirectory& directory = context.directory();
  return directory.are_starts_blocked() || (directory.version().empty() && fs::exists(rebuild_marker_path(context)));
}

void begin_rebuild(const Context& context, const Parameters& notes) {
  if (!is_rebuilding(context)) {
    const Place own{context.directory().path(), context.directory().owner()};
    const Place saved{saved_configuration_path(context)};
    fs::remove_all(saved.root);
    for (const fs::path& name : own.configuration_files()) {
      copy_configuration_file(own, saved, name);
    }
  }
  host::make_directories(context.settings().directories.state);
  host::write_file_durably(rebuild_marker_path(context),
                           format_state_file("efm-agent has begun a rewind or a clone.", notes));
  // The positions that were seen so far are about to be undone.
  context.instance().remember({.state = core::ServerState::stopped, .in_recovery = true, .rebuilding = true});
}

Parameters rebuild_notes(const Context& context) {
  if (!is_rebuilding(context)) {
    return {};
  }
  const std::optional<std::string> text = host::read_file_if_exists(rebuild_marker_path(context));
  // The notes name folders that a clone empties, and half of a path names a folder too.
  const std::optional<Parameters> notes = text ? parse_state_file(*text) : Parameters{};
  if (!notes) {
    throw std::runtime_error(
        fmt::format("{} is damaged or from a newer agent; remove it", rebuild_marker_path(context).string()));
  }
  return *notes;
}

bool restore_configuration(const Context& context, const DataDirectory& directory) {
  const Place saved{saved_configuration_path(context)};
  const Place own{directory.path(), directory.owner()};
  const std::vector<fs::path> names = saved.configuration_files();
  if (names.empty()) {
    return false;
  }
  for (const fs::path& name : own.configuration_files()) {
    directory.remove(name);
  }
  for (const fs::path& name : names) {
    copy_configuration_file(saved, own, name);
  }
  return true;
}

void end_rebuild(const Context& context) {
  host::remove_durably(rebuild_marker_path(context));
  fs::remove_all(saved_configuration_path(context));
}

}  // namespace efm::postgres
