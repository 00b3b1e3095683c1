// efmctl upgrade-conf: rewrites EFM's two files under today's names. It loses nothing: what it replaces is backed up.
#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <set>
#include <stdexcept>

#include "config/properties/assignments.h"
#include "config/properties/loader.h"
#include "config/properties/properties.h"
#include "config/properties/rules.h"
#include "config/properties/template.h"
#include "config/syntax/text_file.h"
#include "efmctl/agent_user.h"
#include "efmctl/commands/setup.h"
#include "host/files/files.h"

namespace efm::ctl {
namespace {

namespace fs = std::filesystem;

constexpr int max_backups = 100;

// The newest of /etc/edb/efm-V and /etc/efm-V that has the file.
fs::path find_efm_folder(const fs::path& file_name) {
  fs::path newest;
  for (const char* parent : {"/etc/edb", "/etc"}) {
    std::error_code error;
    for (const fs::path& folder : fs::directory_iterator{parent, error}) {
      const std::string name = folder.filename();
      if (name.starts_with("efm-") && fs::exists(folder / file_name, error) &&
          strverscmp(name.c_str(), newest.filename().c_str()) > 0) {
        newest = folder;
      }
    }
  }
  if (newest.empty()) {
    throw std::runtime_error(fmt::format("found no {} to convert. Name its folder with -source.", file_name.string()));
  }
  return newest;
}

config::FileSettings find_old_files(const Arguments& arguments, const config::FileSettings& target) {
  const fs::path file_name = target.properties.filename();
  if (arguments.has("source")) {
    return config::locate_files((arguments.get("source") / file_name).string());
  }
  return fs::exists(target.properties) ? target
                                       : config::locate_files((find_efm_folder(file_name) / file_name).string());
}

config::PropertyValues in_todays_form(const config::Assignments& assignments) {
  config::PropertyValues values;
  config::Settings scratch;
  for (const config::Property& property : config::properties_of(scratch)) {
    const auto found = assignments.find(property.name);
    if (found == assignments.end()) {
      continue;
    }
    const auto& [name, entry] = *found;
    values[name] = entry.value;
    try {
      if (entry.key != name) {
        property.field.read(entry.value);  // Some changed their form with their name, like the netmask.
        values[name] = property.field.show();
      }
    } catch (const std::invalid_argument&) {
      continue;  // The check of the new file reports it, with its new line.
    }
  }
  return values;
}

// The agent could not start in a folder of EFM's, and would get in the way of going back.
void leave_efms_folders(config::Assignments& assignments, const std::optional<host::Account>& user,
                        const Console& console) {
  const host::ActingAs acting{user};
  for (const std::string name : {"lock.dir", "log.dir", "pid.dir"}) {
    const auto found = assignments.find(name);
    if (found == assignments.end() || !found->second.value.starts_with('/')) {
      continue;
    }
    const std::string& folder = found->second.value;
    // Only root can try it as another user.
    const bool is_closed =
        user && (host::is_root() || user->uid == host::current_account().uid) && why_not_usable(folder).has_value();
    if (is_closed || config::names_folder_of_efm(folder)) {
      console.say(fmt::format("Left out {}={}: {}. The default takes its place.", name, folder,
                              is_closed ? user->name + " cannot write there" : "that is EFM's own folder"));
      assignments.erase(found);
    }
  }
  for (const auto& [name, entry] : assignments) {
    if ((name.starts_with("script.") || name == "pcp.pass.file") && config::names_folder_of_efm(entry.value)) {
      console.complain(
          fmt::format("warning: {} names a file in one of EFM's folders. Move it before you remove EFM.", name));
    }
  }
}

std::string convert_properties(std::string_view text, const fs::path& file, const std::optional<host::Account>& user,
                               const Console& console) {
  config::Diagnostics diagnostics;
  const std::vector<config::Entry> entries = config::parse_properties(text, file, diagnostics);
  config::Assignments assignments = config::resolve_entries(entries, file, diagnostics);
  if (!diagnostics.errors.empty()) {
    throw std::runtime_error(to_string(diagnostics.errors));
  }
  leave_efms_folders(assignments, user, console);
  std::set<int> carried_lines;
  for (const auto& [name, entry] : assignments) {
    carried_lines.insert(entry.line);
  }
  console.report(diagnostics);

  std::string left_out;
  for (const config::Entry& entry : entries) {
    if (!entry.value.empty() && !carried_lines.contains(entry.line)) {
      left_out += fmt::format("#{}={}\n", config::escape_value(entry.key), config::escape_value(entry.value));
    }
  }
  return config::format_properties(in_todays_form(assignments)) +
         (left_out.empty() ? "" : "\n### Lines of the old file that have no effect\n\n" + left_out);
}

void back_up(const fs::path& file, const Console& console) {
  for (int number = 1; number <= max_backups; ++number) {
    const fs::path backup = fmt::format("{}.old{}", file.string(), number);
    if (!fs::exists(backup)) {
      config::write_text_file(backup, host::read_file(file), file);
      console.say(fmt::format("Kept {} as {}.", file.string(), backup.string()));
      return;
    }
  }
  throw std::runtime_error(fmt::format("{} has {} backups already. Remove some.", file.string(), max_backups));
}

void install(const fs::path& file, std::string_view text, const fs::path& old_file, const Console& console) {
  if (fs::exists(file)) {
    if (host::read_file(file) == text) {
      return;
    }
    back_up(file, console);
  }
  config::write_text_file(file, text, old_file);
  console.say(fmt::format("Wrote {}.", file.string()));
}

// The copies belong to EFM's user at first. The agent rewrites the nodes file, and only reads the other.
void hand_to_agent(const config::Settings& settings, const host::Account& user, const Console& console) {
  const fs::path& properties = settings.files.properties;
  const bool is_public = (fs::status(properties).permissions() & fs::perms::others_read) != fs::perms::none;
  if (!is_public || host::owner_of(properties).uid != 0) {
    give_file_to(properties, user.uid);
  }
  give_file_to(settings.files.nodes, user.uid);
  if (const auto drop_in = set_unit_user(settings, user)) {
    console.say(fmt::format("Wrote {}, so that the agent runs as {}. Run systemctl daemon-reload.", drop_in->string(),
                            user.name));
  }
}

}  // namespace

Exit upgrade_conf(const Arguments& arguments, const Console& console) {
  const config::FileSettings target = config::locate_files(arguments.cluster());
  const config::FileSettings old = find_old_files(arguments, target);
  config::Diagnostics reading;
  const auto properties = config::read_text_file(old.properties, reading);
  const auto nodes = config::read_text_file(old.nodes, reading);
  console.report(reading);
  if (!properties || !nodes) {
    return Exit::failure;
  }

  const std::optional<host::Account> user = agent_user(config::load_text(target, *properties, *nodes).settings);
  const std::string converted = convert_properties(*properties, old.properties, user, console);
  host::make_directories(target.properties.parent_path(), {.mode = 0755});
  install(target.properties, converted, old.properties, console);
  install(target.nodes, *nodes, old.nodes, console);

  const config::Loaded loaded = config::load(arguments.cluster());
  if (user) {
    hand_to_agent(loaded.settings, *user, console);
  }
  console.report(loaded.diagnostics);
  if (const Duration timeout = loaded.settings.timing.node_timeout; timeout > config::TimingSettings{}.node_timeout) {
    console.say(fmt::format("node.timeout is still {}. Without the old timeouts a failover takes about {}.",
                            to_string(timeout), to_string(config::TimingSettings{}.node_timeout)));
  }
  console.say("The agents need certificates; efmctl make-certs makes them. Run efmctl preflight before you stop EFM.");
  return exit_by(loaded.ok());
}

}  // namespace efm::ctl
