#include "postgres/rejoin/clone_checks.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "postgres/control/programs.h"
#include "postgres/rejoin/old_data.h"
#include "postgres/rejoin/staging.h"

namespace efm::postgres {
namespace {

// The WAL that is written during the copy is not known beforehand. This is the least that a server needs.
constexpr std::uint64_t least_wal_segments = 3;
constexpr std::uint64_t default_segment_bytes = std::uint64_t{16} << 20;

void require_data_or_nothing(const Context& context) {
  const DataDirectory& directory = context.directory();
  if (!directory.version().empty() || is_rebuilding(context)) {
    return;
  }
  const host::ActingAs acting(directory.owner());
  for (const fs::path& entry : entries_of(directory.path())) {
    const fs::path name = entry.filename();
    const bool is_prepared =
        name == "pg_wal" && postgres_entries(directory, {.kind = Area::Kind::wal, .folder = entry}, "").empty();
    if (name != "lost+found" && name != "efm-kept" && !is_prepared) {
      throw std::runtime_error(fmt::format("{} is neither empty nor a data directory; check db.data.dir, or empty it",
                                           directory.path().string()));
    }
  }
}

// After a major upgrade of the primary, db.bin may still name the old programs.
void require_programs_of(const Context& context, const Source& source) {
  const std::string version = source.major_version();
  if (context.directory().version() == version) {
    return;
  }
  const host::Command command = postgres_command(context, "postgres", {"--version"}, version);
  const host::ProcessResult result = host::run(command, context.local_deadline());
  if (!result.succeeded() || !contains(result.output, ") " + version)) {
    throw std::runtime_error(fmt::format(
        "{} runs PostgreSQL {}, which {} is not; install that version, correct db.bin, and restart the agent",
        source.node(), version, command.arguments.front()));
  }
}

// pg_basebackup gives up at the first file that it cannot read, typically one that root has left in the data directory.
// Only a role that may rewind can look for those beforehand.
void require_readable_files(const Context& context, const Source& source) {
  bool may_read = false;
  try {
    Connection connection = context.login().connect(source.node(), context.local_deadline());
    const auto open_files = [&](std::string_view condition) {
      connection.query(fmt::format("SELECT count(pg_read_binary_file(name, 0, 0, true))"
                                   " FROM pg_ls_dir('.', true, false) name, pg_stat_file(name, true) file WHERE {}",
                                   condition),
                       {}, context.local_deadline());
    };
    open_files("name = 'PG_VERSION'");
    may_read = true;
    open_files("NOT file.isdir");
  } catch (const DatabaseError& error) {
    if (may_read && error.sqlstate == sqlstate::insufficient_privilege) {
      throw;
    }
  }
}

BackupSizes measure_source(const Context& context, Source& source) {
  try {
    require_readable_files(context, source);
    return source.measure_backup();
  } catch (const DatabaseError& error) {
    if (error.sqlstate != sqlstate::insufficient_privilege) {
      throw;
    }
    throw std::runtime_error(
        fmt::format("pg_basebackup cannot read all the files of {}: {}; there, the data's owner must be able to read "
                    "everything, lost+found too",
                    source.node(), error.what()));
  }
}

bool has_folder(const Layout& layout, const fs::path& folder) {
  return std::ranges::any_of(layout, [&](const Area& area) { return area.folder == folder; });
}

Layout old_layout_of(const DataDirectory& directory, const RebuildNotes& notes) {
  Layout layout = read_layout(directory);
  for (const Area& area : notes.unlinked) {
    if (!has_folder(layout, area.folder)) {
      layout.push_back(area);
    }
  }
  return layout;
}

fs::path choose_wal_folder(const DataDirectory& directory, const Layout& old_layout, const fs::path& wanted) {
  const fs::path plain = old_layout.front().folder / "pg_wal";
  const host::ActingAs acting(directory.owner());
  if (wanted.empty()) {
    // After an interruption, only the notes may know that the WAL has a folder elsewhere.
    const auto elsewhere = std::ranges::find_if(
        old_layout, [&](const Area& area) { return area.kind == Area::Kind::wal && area.folder != plain; });
    return elsewhere == old_layout.end() || fs::is_directory(fs::symlink_status(plain)) ? plain : elsewhere->folder;
  }
  if (!wanted.is_absolute()) {
    throw std::runtime_error(fmt::format("the WAL directory {} must be an absolute path", wanted.string()));
  }
  fs::path folder = resolve_folder(directory, wanted);
  if (folder != plain && fs::is_directory(fs::symlink_status(plain))) {
    const std::vector<fs::path> own = postgres_entries(directory, {.kind = Area::Kind::wal, .folder = plain}, "");
    std::vector<fs::path> all = entries_of(plain);
    std::erase(all, staging_folder({.kind = Area::Kind::wal, .folder = plain}));
    if (is_mount_point(plain) || all != own) {
      throw std::runtime_error(
          fmt::format("{} cannot become a link, as it is a mount point or holds more than WAL", plain.string()));
    }
  }
  return folder;
}

// A tablespace that the node has stays where the node has it. A new one goes where the source has it.
Layout new_layout_of(const DataDirectory& directory, const Layout& old_layout, const BackupSizes& sizes,
                     const fs::path& wal_dir) {
  Layout layout;
  for (const Area& area : old_layout) {
    if (area.kind == Area::Kind::data || area.kind == Area::Kind::in_place) {
      layout.push_back(area);
    }
  }
  layout.push_back(
      {.kind = Area::Kind::wal, .folder = choose_wal_folder(directory, old_layout, wal_dir), .name = "pg_wal"});
  for (const BackupSizes::Tablespace& tablespace : sizes.tablespaces) {
    const fs::path name = fs::path("pg_tblspc") / tablespace.oid;
    const auto own = std::ranges::find(old_layout, name, &Area::name);
    const fs::path folder = own != old_layout.end() ? own->folder : resolve_folder(directory, tablespace.location);
    if (has_folder(layout, folder)) {
      throw std::runtime_error(fmt::format("the tablespace {} would share {}", tablespace.oid, folder.string()));
    }
    layout.push_back({.kind = Area::Kind::tablespace, .folder = folder, .name = name});
  }
  return layout;
}

void require_free_areas(const DataDirectory& directory, const ClonePlan& plan, const std::string& version) {
  const fs::path& data = plan.new_layout.front().folder;
  // Root makes the data directory for its owner.
  const bool is_made_by_root = host::is_root() && !fs::exists(data);
  for (const Area& area : plan.new_layout) {
    if (!is_made_by_root || !lies_within(area.folder, data)) {
      require_usable_folder(directory, area.folder);
    }
    const bool is_emptied = has_folder(plan.old_layout, area.folder) &&
                            (area.kind != Area::Kind::tablespace || version == directory.version());
    if (!is_emptied && !postgres_entries(directory, area, version).empty()) {
      throw std::runtime_error(fmt::format("{} is needed for {}, but holds another server's data; empty it",
                                           area.folder.string(), area.name.string()));
    }
  }
}

std::uint64_t segment_bytes_of(const DataDirectory& directory) {
  try {
    return directory.control().segment_bytes;
  } catch (const std::runtime_error&) {
    return default_segment_bytes;
  }
}

void weigh_space(const Context& context, const BackupSizes& sizes, ClonePlan& plan) {
  const DataDirectory& directory = context.directory();
  std::map<fs::path, std::uint64_t> bytes{{"", sizes.data_bytes},
                                          {"pg_wal", least_wal_segments * segment_bytes_of(directory)}};
  for (const BackupSizes::Tablespace& tablespace : sizes.tablespaces) {
    bytes[fs::path("pg_tblspc") / tablespace.oid] = tablespace.bytes;
  }
  SpaceBudget beside;
  for (const Area& area : plan.new_layout) {
    beside.take(area.folder, bytes[area.name] + bytes[area.name] / 20);
  }
  for (const fs::path& copy : spare_copies(directory, plan.old_layout)) {
    beside.give(copy, size_of(context, copy));
  }
  SpaceBudget instead = beside;
  SpaceBudget ample = beside;
  for (const Area& area : plan.old_layout) {
    const std::uint64_t old_bytes = inspect_area(context, area).bytes;
    instead.give(area.folder, old_bytes + size_of(context, staging_folder(area)));
    ample.take(area.folder, std::max(old_bytes, bytes[area.name]));
  }
  if (const std::string shortage = instead.shortage(); !shortage.empty()) {
    throw std::runtime_error(fmt::format("there is no room for a clone, even without the old data: {}", shortage));
  }
  plan.shortage_to_keep = beside.shortage();
  plan.has_room_to_spare = ample.shortage().empty();
}

}  // namespace

ClonePlan check_clone(const Context& context, Source& source, const RebuildNotes& notes, const fs::path& wal_dir) {
  const DataDirectory& directory = context.directory();
  context.report({.phase = "checking that a clone can work"});
  require_data_or_nothing(context);
  require_programs_of(context, source);
  ClonePlan plan{.old_layout = old_layout_of(directory, notes)};
  require_nothing_nested(directory, plan.old_layout);
  const BackupSizes sizes = measure_source(context, source);
  plan.bytes = sizes.data_bytes;
  for (const BackupSizes::Tablespace& tablespace : sizes.tablespaces) {
    plan.bytes += tablespace.bytes;
    plan.locations[fs::path("pg_tblspc") / tablespace.oid] = tablespace.location;
  }
  plan.new_layout = new_layout_of(directory, plan.old_layout, sizes, wal_dir);
  require_free_areas(directory, plan, source.major_version());
  weigh_space(context, sizes, plan);
  return plan;
}

}  // namespace efm::postgres
