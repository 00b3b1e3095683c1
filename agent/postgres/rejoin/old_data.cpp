#include "postgres/rejoin/old_data.h"

#include <fmt/core.h>

#include <algorithm>

#include "host/files/files.h"
#include "postgres/rejoin/staging.h"

namespace efm::postgres {
namespace {

constexpr int max_kept_copies = 9;
constexpr const char* spare_note_name = "efm-spare";
constexpr const char* spare_note = "This copy holds no commit of its own. The next clone removes it.\n";

std::string copy_suffix(int number) {
  return number == 1 ? ".before-clone" : fmt::format(".before-clone.{}", number);
}

fs::path place_beside(const Area& area, int number) {
  return fs::path(area.folder) += copy_suffix(number);
}

// pg_basebackup and pg_rewind pass over a folder of such a name, so it is not copied once this node is their source.
fs::path place_inside(const Area& area, int number) {
  return area.folder / "efm-kept" / ("pgsql_tmp" + copy_suffix(number));
}

std::vector<fs::path> copies_numbered(const Layout& layout, int number) {
  std::vector<fs::path> copies;
  for (const Area& area : layout) {
    for (const fs::path& place : {place_beside(area, number), place_inside(area, number)}) {
      if (std::error_code unseen; fs::exists(place, unseen)) {
        copies.push_back(place);
      }
    }
  }
  return copies;
}

// Beside the area, unless that is a mount point, its parent is not ours, or backups of the data would take it along.
fs::path make_place(const Area& area, const fs::path& data, int number) {
  fs::path beside = place_beside(area, number);
  fs::path inside = place_inside(area, number);
  std::error_code failure;
  if (fs::exists(beside, failure)) {
    return beside;
  }
  host::make_directories(inside);
  if (!fs::is_empty(inside) || lies_within(beside, data)) {
    return inside;
  }
  fs::rename(inside, beside, failure);
  if (failure) {
    return inside;
  }
  host::sync_directory(beside.parent_path());
  fs::remove(inside.parent_path(), failure);
  return beside;
}

void make_startable(const DataDirectory& directory, const DataDirectory& kept) {
  for (const fs::path& file : entries_of(directory.path())) {
    if (std::error_code unreadable; file.extension() == ".conf") {
      fs::copy_file(file, kept.path() / file.filename(), fs::copy_options::skip_existing, unreadable);
    }
  }
  provide_pg_stat_tmp(kept);
  kept.write("standby.signal", "");
  // It must neither take the new data's place at the primary, nor clean the archive.
  kept.set_parameters(
      {{"primary_conninfo", ""}, {"primary_slot_name", ""}, {"restore_command", ""}, {"archive_cleanup_command", ""}});
  kept.write("PG_VERSION", directory.version() + "\n");
}

}  // namespace

int free_copy_number(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  const auto is_spare = [](const fs::path& copy) { return fs::exists(copy / spare_note_name); };
  for (int number = 1; number <= max_kept_copies; ++number) {
    if (std::ranges::all_of(copies_numbered(layout, number), is_spare)) {
      return number;
    }
  }
  throw std::runtime_error(fmt::format("earlier clones have kept {} copies of the data, such as {}; remove some",
                                       max_kept_copies, copies_numbered(layout, 1).front().string()));
}

std::vector<fs::path> kept_copies(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  std::vector<fs::path> copies;
  for (int number = 1; number <= max_kept_copies; ++number) {
    std::ranges::move(copies_numbered(layout, number), std::back_inserter(copies));
  }
  return copies;
}

std::vector<fs::path> spare_copies(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  std::vector<fs::path> spares = kept_copies(directory, layout);
  std::erase_if(spares, [](const fs::path& copy) { return !fs::exists(copy / spare_note_name); });
  return spares;
}

fs::path keep_old_data(const DataDirectory& directory, const Layout& layout, int number, Worth worth) {
  const host::ActingAs acting(directory.owner());
  const fs::path& data = layout.front().folder;
  Layout present;
  std::vector<fs::path> places;
  for (const Area& area : layout) {
    if (!fs::exists(area.folder)) {
      continue;
    }
    present.push_back(area);
    if (!area.name.empty() && area.folder == data / area.name && !is_mount_point(area.folder)) {
      places.push_back(places.front() / area.name);
      continue;
    }
    places.push_back(make_place(area, data, number));
    if (worth == Worth::spare) {
      host::write_file_durably(places.back() / spare_note_name, spare_note);
    }
  }
  move_out(directory, present, places);
  make_startable(directory, {places.front(), directory.owner()});
  return places.front();
}

void delete_old_data(const Context& context, const Layout& layout) {
  const DataDirectory& directory = context.directory();
  const host::ActingAs acting(directory.owner());
  for (const Area& area : layout) {
    for (const fs::path& entry : postgres_entries(directory, area, directory.version())) {
      context.check_stop();
      fs::remove_all(entry);
    }
  }
}

}  // namespace efm::postgres
