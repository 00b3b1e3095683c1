#include "postgres/files/layout.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "postgres/files/configuration.h"

namespace efm::postgres {
namespace {

constexpr std::size_t max_listed_files = 1000;

// Without pg_wal and pg_tblspc, which are areas, and pg_stat_tmp, which holds nothing of worth and is often a mount.
bool is_cluster_entry(const std::string& name) {
  static const std::set<std::string> names{
      "backup_label", "backup_label.old", "backup_manifest",   "base",         "efm_guard.terms",
      "global",       "pg_commit_ts",     "pg_dynshmem",       "pg_logical",   "pg_multixact",
      "pg_notify",    "pg_replslot",      "pg_serial",         "pg_snapshots", "pg_stat",
      "pg_subtrans",  "pg_tde",           "pg_twophase",       "pg_xact",      "recovery.signal",
      "promote",      "tablespace_map",   "tablespace_map.old"};
  return names.contains(name);
}

bool is_wal_entry(const std::string& name) {
  constexpr std::size_t timeline_digits = 8;
  const bool has_timeline =
      name.size() > timeline_digits && name.find_first_not_of("0123456789ABCDEF") >= timeline_digits;
  return has_timeline || name == "archive_status" || name == "summaries" || name.starts_with("xlogtemp.") ||
         name.starts_with("RECOVERY");
}

bool is_postgres_entry(const Area& area, const fs::path& entry, const std::string& version) {
  const std::string name = entry.filename();
  switch (area.kind) {
    case Area::Kind::data:
      return is_cluster_entry(name);
    case Area::Kind::wal:
      return is_wal_entry(name);
    case Area::Kind::tablespace:
      return name.starts_with(fmt::format("PG_{}_", version));
    case Area::Kind::in_place:
      return to_number<std::uint32_t>(name) && !fs::is_symlink(entry);
  }
  return false;
}

fs::path nearest_existing(fs::path path) {
  while (!fs::exists(path) && path.has_relative_path()) {
    path = path.parent_path();
  }
  return path;
}

bool is_denied(const fs::path& path, int mode) {
  return ::faccessat(AT_FDCWD, path.c_str(), mode, AT_EACCESS) != 0 && errno != ENOENT;
}

void require_writable(const DataDirectory& directory, const fs::path& path) {
  if (is_denied(path, R_OK | W_OK | X_OK)) {
    host::throw_errno("{} must be writable for {}", path.string(),
                      directory.owner() ? directory.owner()->name : "the data's owner");
  }
}

dev_t device_of(const fs::path& path) {
  struct stat status {};
  return ::stat(path.c_str(), &status) == 0 ? status.st_dev : 0;
}

// A running server removes files meanwhile, so one that is gone is no error. `visit` sees a folder before its entries.
std::uint64_t walk_tree(const Context& context, const fs::path& path,
                        const std::function<void(const fs::path&, fs::file_type)>& visit) {
  context.check_stop();
  std::error_code gone;
  const fs::file_type type = fs::symlink_status(path, gone).type();
  visit(path, type);
  if (type == fs::file_type::regular) {
    const std::uintmax_t size = fs::file_size(path, gone);
    return gone ? 0 : size;
  }
  std::uint64_t bytes = 0;
  if (type == fs::file_type::directory) {
    for (fs::directory_iterator entry(path, gone), end; !gone && entry != end; entry.increment(gone)) {
      bytes += walk_tree(context, entry->path(), visit);
    }
  }
  return bytes;
}

}  // namespace

fs::path resolve_folder(const DataDirectory& directory, const fs::path& path) {
  const host::ActingAs acting(directory.owner());
  const fs::path target = fs::is_symlink(path) ? path.parent_path() / fs::read_symlink(path) : path;
  const fs::path resolved = fs::weakly_canonical(target);
  return resolved.has_filename() ? resolved : resolved.parent_path();
}

Layout read_layout(const DataDirectory& directory) {
  const host::ActingAs acting(directory.owner());
  const fs::path data = resolve_folder(directory, directory.path());
  Layout layout{
      {.kind = Area::Kind::data, .folder = data},
      {.kind = Area::Kind::wal, .folder = resolve_folder(directory, data / "pg_wal"), .name = "pg_wal"},
      {.kind = Area::Kind::in_place, .folder = resolve_folder(directory, data / "pg_tblspc"), .name = "pg_tblspc"}};
  for (const fs::path& link : entries_of(data / "pg_tblspc")) {
    if (fs::is_symlink(link)) {
      layout.push_back({.kind = Area::Kind::tablespace,
                        .folder = resolve_folder(directory, link),
                        .name = link.lexically_relative(data)});
    }
  }
  return layout;
}

std::vector<fs::path> postgres_entries(const DataDirectory& directory, const Area& area, const std::string& version) {
  const host::ActingAs acting(directory.owner());
  std::vector<fs::path> entries = entries_of(area.folder);
  std::erase_if(entries, [&](const fs::path& entry) { return !is_postgres_entry(area, entry, version); });
  return entries;
}

std::vector<fs::path> entries_of(const fs::path& folder) {
  std::vector<fs::path> entries;
  if (fs::exists(folder)) {
    entries.assign(fs::directory_iterator(folder), fs::directory_iterator());
  }
  std::erase_if(entries, [](const fs::path& entry) { return entry.filename().string().starts_with("pgsql_tmp.efm_"); });
  std::ranges::sort(entries);
  return entries;
}

// The attribute also shows a bind mount, but only from Linux 5.8 on.
bool is_mount_point(const fs::path& folder) {
  struct statx status {};
  return ::statx(AT_FDCWD, folder.c_str(), AT_SYMLINK_NOFOLLOW, 0, &status) == 0 &&
         ((status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0 || device_of(folder) != device_of(folder.parent_path()));
}

void provide_pg_stat_tmp(const DataDirectory& directory) {
  host::make_directories(resolve_folder(directory, directory.path() / "pg_stat_tmp"),
                         {.mode = 0700, .owner = directory.owner()});
}

bool lies_within(const fs::path& path, const fs::path& folder) {
  return std::ranges::mismatch(folder, path).in1 == folder.end();
}

AreaContents inspect_area(const Context& context, const Area& area) {
  const DataDirectory& directory = context.directory();
  const host::ActingAs acting(directory.owner());
  if (fs::exists(area.folder)) {
    require_usable_folder(directory, area.folder);
  }
  AreaContents contents;
  const auto check = [&](const fs::path& path, fs::file_type type) {
    if (type == fs::file_type::directory) {
      if (is_mount_point(path)) {
        throw std::runtime_error(
            fmt::format("{} is a mount point within PostgreSQL's data; unmount it", path.string()));
      }
      require_writable(directory, path);
    } else if (type == fs::file_type::regular && is_denied(path, W_OK) &&
               contents.read_only.size() < max_listed_files) {
      contents.read_only.push_back(area.name / path.lexically_relative(area.folder));
    }
  };
  for (const fs::path& entry : postgres_entries(directory, area, directory.version())) {
    contents.bytes += walk_tree(context, entry, check);
  }
  return contents;
}

void require_usable_folder(const DataDirectory& directory, const fs::path& folder) {
  const host::ActingAs acting(directory.owner());
  const fs::path existing = nearest_existing(folder);
  if (!fs::is_directory(existing)) {
    throw std::runtime_error(fmt::format("{} is no folder", existing.string()));
  }
  if (existing == folder) {
    require_writable(directory, folder);
  } else if (is_denied(existing, W_OK | X_OK)) {
    host::throw_errno("make the folder {} for the data's owner, who cannot", folder.string());
  }
}

void require_nothing_nested(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  std::error_code unseen;
  std::vector<fs::path> folders{
      fs::weakly_canonical(directory.path() / configured_parameters(directory)["log_directory"], unseen)};
  std::ranges::transform(layout, std::back_inserter(folders), &Area::folder);
  for (const Area& area : layout) {
    for (const fs::path& entry : postgres_entries(directory, area, directory.version())) {
      const auto nested = std::ranges::find_if(folders, [&](const fs::path& own) { return lies_within(own, entry); });
      if (nested != folders.end()) {
        throw std::runtime_error(
            fmt::format("{} lies in {}, which is replaced as a whole; move it", nested->string(), entry.string()));
      }
    }
  }
}

std::uint64_t size_of(const Context& context, const fs::path& path) {
  const host::ActingAs acting(context.directory().owner());
  return walk_tree(context, path, [](const fs::path&, fs::file_type) {});
}

void SpaceBudget::take(const fs::path& folder, std::uint64_t bytes) {
  volume_of(folder).needed += bytes;
}

void SpaceBudget::give(const fs::path& folder, std::uint64_t bytes) {
  volume_of(folder).available += bytes;
}

std::string SpaceBudget::shortage() const {
  for (const auto& [device, volume] : volumes_) {
    if (volume.needed > volume.available) {
      return fmt::format("the file system of {} has room for {} of the {} that it takes", volume.folder.string(),
                         in_megabytes(volume.available), in_megabytes(volume.needed));
    }
  }
  return {};
}

SpaceBudget::Volume& SpaceBudget::volume_of(fs::path folder) {
  folder = nearest_existing(folder);
  return volumes_.try_emplace(device_of(folder), Volume{.folder = folder, .available = fs::space(folder).available})
      .first->second;
}

std::string in_megabytes(std::uint64_t bytes) {
  constexpr std::uint64_t megabyte = std::uint64_t{1} << 20U;
  return fmt::format("{} MB", (bytes + megabyte - 1) / megabyte);
}

}  // namespace efm::postgres
