#include "postgres/rejoin/rebuild_marker.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "host/files/files.h"
#include "postgres/files/state_file.h"

namespace efm::postgres {
namespace {

fs::path rebuild_marker_path(const Context& context) {
  return context.settings().directories.state / "rebuilding.conf";
}

fs::path saved_configuration_path(const Context& context) {
  return context.settings().directories.state / "own-configuration";
}

Parameters format_notes(const RebuildNotes& notes) {
  Parameters values{{"copy_number", std::to_string(notes.copy_number)}};
  if (notes.worth != Worth::unknown) {
    values["worth"] = notes.worth == Worth::spare ? "spare" : "only copy";
  }
  values["copying"] = notes.is_copying ? "on" : "off";
  values["takes_configuration"] = notes.takes_configuration ? "on" : "off";
  for (const Area& area : notes.unlinked) {
    if (area.kind == Area::Kind::wal) {
      values["wal"] = area.folder;
    } else if (area.kind == Area::Kind::tablespace) {
      values["locations"].append(area.folder).append("\n");
    }
  }
  return values;
}

RebuildNotes parse_notes(Parameters values) {
  RebuildNotes notes{.is_copying = values["copying"] == "on",
                     .copy_number = to_number<int>(values["copy_number"]).value_or(0),
                     .takes_configuration = values["takes_configuration"] == "on"};
  if (!values["worth"].empty()) {
    notes.worth = values["worth"] == "spare" ? Worth::spare : Worth::only_copy;
  }
  if (!values["wal"].empty()) {
    notes.unlinked.push_back({.kind = Area::Kind::wal, .folder = values["wal"]});
  }
  for (const std::string_view folder : split_at('\n', values["locations"])) {
    notes.unlinked.push_back({.kind = Area::Kind::tablespace, .folder = folder});
  }
  // Release 0.1 named the version's folder within each location.
  for (const std::string_view folder : split_at('\n', values["tablespaces"])) {
    notes.unlinked.push_back({.kind = Area::Kind::tablespace, .folder = fs::path(folder).parent_path()});
  }
  return notes;
}

void restore_file(const DataDirectory& directory, const fs::path& saved, const fs::path& target) {
  const fs::path link = fs::is_symlink(saved) ? fs::read_symlink(saved) : fs::path();
  const std::string content = link.empty() ? host::read_file(saved) : "";
  const auto mode = static_cast<mode_t>(fs::symlink_status(saved).permissions() & fs::perms::all);
  const host::ActingAs acting(directory.owner());
  host::make_directories(target.parent_path());
  if (link.empty()) {
    host::write_file_durably(target, content, {.mode = mode});
  } else {
    fs::remove(target);
    fs::create_symlink(link, target);
    host::sync_directory(target.parent_path());
  }
}

}  // namespace

bool is_rebuilding(const Context& context) {
  const DataDirectory& directory = context.directory();
  return directory.are_starts_blocked() || (directory.version().empty() && fs::exists(rebuild_marker_path(context)));
}

void begin_rebuild(const Context& context, const RebuildNotes& notes, const std::string& version) {
  if (!is_rebuilding(context)) {
    fs::remove_all(saved_configuration_path(context));
  }
  host::make_directories(context.settings().directories.state);
  host::write_file_durably(rebuild_marker_path(context),
                           format_state_file("efm-agent has begun a rewind or a clone.", format_notes(notes)));
  context.directory().block_starts(version);
  // The positions that were seen so far are about to be undone.
  context.instance().remember({.state = core::ServerState::stopped, .in_recovery = true, .rebuilding = true});
}

RebuildNotes rebuild_notes(const Context& context) {
  if (!is_rebuilding(context)) {
    return {};
  }
  const std::optional<std::string> text = host::read_file_if_exists(rebuild_marker_path(context));
  // The notes name folders that a clone empties, and half of a path names a folder too.
  const std::optional<Parameters> values = text ? parse_state_file(*text) : Parameters{};
  if (!values) {
    throw std::runtime_error(
        fmt::format("{} is damaged or from a newer agent; remove it", rebuild_marker_path(context).string()));
  }
  return parse_notes(*values);
}

void restore_configuration(const Context& context) {
  const fs::path saved = saved_configuration_path(context);
  if (!fs::exists(saved)) {
    return;
  }
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(saved)) {
    if (!fs::is_directory(entry.symlink_status())) {
      restore_file(context.directory(), entry, context.directory().path() / entry.path().lexically_relative(saved));
    }
  }
}

void end_rebuild(const Context& context) {
  context.directory().allow_starts();
  host::remove_durably(rebuild_marker_path(context));
  fs::remove_all(saved_configuration_path(context));
}

}  // namespace efm::postgres
