#include "postgres/rejoin/staging.h"

#include <algorithm>

#include "host/files/files.h"

namespace efm::postgres {
namespace {

constexpr const char* staging_name = "efm-clone";

bool is_present(const fs::path& path) {
  return fs::exists(fs::symlink_status(path));
}

// Like the data directory, which may be open to its group.
void make_folder_like(const DataDirectory& directory, const fs::path& folder) {
  host::make_directories(folder, {.mode = static_cast<mode_t>(fs::status(directory.path()).permissions())});
}

void move_entries(const DataDirectory& directory, const Area& from, const fs::path& to) {
  const std::vector<fs::path> entries = postgres_entries(directory, from, directory.version());
  if (entries.empty()) {
    return;
  }
  make_folder_like(directory, to);
  for (const fs::path& entry : entries) {
    fs::rename(entry, to / entry.filename());
  }
  host::sync_directory(to);
  host::sync_directory(from.folder);
}

void merge_configuration(const fs::path& from, const fs::path& to) {
  if (!is_present(to) || (from.extension() == ".conf" && !fs::is_directory(to))) {
    fs::rename(from, to);
    host::sync_directory(to.parent_path());
  } else if (fs::is_directory(from) && fs::is_directory(fs::symlink_status(to))) {
    // Such as conf.d. In any other folder that the node has, such as that of its logs, the source's files have no
    // place.
    for (const fs::path& entry : entries_of(from)) {
      if (entry.extension() == ".conf") {
        merge_configuration(entry, to / entry.filename());
      }
    }
  }
}

}  // namespace

fs::path staging_folder(const Area& area) {
  return area.kind == Area::Kind::in_place ? area.folder.parent_path() / staging_name / area.name
                                           : area.folder / staging_name;
}

void move_out(const DataDirectory& directory, const Layout& layout, const std::vector<fs::path>& destinations) {
  const host::ActingAs acting(directory.owner());
  for (std::size_t index = 0; index < layout.size(); ++index) {
    const Area& area = layout[index];
    const fs::path& destination = destinations.at(index);
    make_folder_like(directory, destination);
    if (const fs::path link = destinations.front() / area.name; !area.name.empty() && !is_present(link)) {
      fs::create_directory_symlink(destination, link);
      host::sync_directory(link.parent_path());
    }
    move_entries(directory, area, destination);
  }
}

void move_in(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  for (const Area& area : layout) {
    move_entries(directory, {.kind = area.kind, .folder = staging_folder(area)}, area.folder);
  }
}

void adopt_tablespaces(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  const fs::path staged = staging_folder(layout.front()) / "pg_tblspc";
  const fs::path own = directory.path() / "pg_tblspc";
  for (const fs::path& link : entries_of(own)) {
    if (fs::is_symlink(link) && !fs::is_symlink(staged / link.filename())) {
      fs::remove(link);
    }
  }
  for (const fs::path& link : entries_of(staged)) {
    if (fs::is_symlink(link) && !is_present(own / link.filename())) {
      fs::rename(link, own / link.filename());
    }
  }
  host::sync_directory(own);
}

void adopt_configuration(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  const fs::path staged = staging_folder(layout.front());
  fs::permissions(directory.path(), fs::status(staged).permissions());
  for (const fs::path& entry : entries_of(staged)) {
    merge_configuration(entry, directory.path() / entry.filename());
  }
}

void discard_staging(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  for (const Area& area : layout) {
    fs::remove_all(staging_folder(area));
  }
}

}  // namespace efm::postgres
