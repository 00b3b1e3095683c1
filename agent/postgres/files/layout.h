// Where a server's data lies, and which of the files there are PostgreSQL's. A rewind or a clone replaces only those.
// All others are the node's own and never move: configuration, keys, logs, lost+found.
#pragma once

#include <cstdint>

#include "postgres/context.h"

namespace efm::postgres {

// A folder that stays where it is, since it may be a mount point, while PostgreSQL's entries in it come and go.
struct Area {
  enum class Kind {
    data,
    wal,
    tablespace,
    in_place,  // pg_tblspc, for the tablespaces that are folders in it and no links.
  };

  Kind kind = Kind::data;
  fs::path folder;  // Without symbolic links.
  fs::path name;    // By which the data directory leads to it, such as pg_wal or pg_tblspc/16384.
};

// The data directory comes first.
using Layout = std::vector<Area>;

// All of these work with the owner's permissions.

// Without symbolic links, also if the folder is missing.
fs::path resolve_folder(const DataDirectory& directory, const fs::path& path);

Layout read_layout(const DataDirectory& directory);

// `version` is the server's major version. A tablespace's location may also hold the folders of others.
std::vector<fs::path> postgres_entries(const DataDirectory& directory, const Area& area, const std::string& version);

// Empty if the folder is missing. The agent's own passing files are left out.
std::vector<fs::path> entries_of(const fs::path& folder);

bool lies_within(const fs::path& path, const fs::path& folder);

// Up to version 14 a server needs pg_stat_tmp, which is not among the entries that move.
void provide_pg_stat_tmp(const DataDirectory& directory);

bool is_mount_point(const fs::path& folder);

struct AreaContents {
  std::uint64_t bytes = 0;
  std::vector<fs::path> read_only;  // Files that can be removed but not overwritten, relative to the data directory.
};

// Throws unless the owner can move and remove PostgreSQL's entries.
AreaContents inspect_area(const Context& context, const Area& area);

// Throws unless the folder is writable, or can be made.
void require_usable_folder(const DataDirectory& directory, const fs::path& folder);

// Throws if the server's logs or an area lie within one of PostgreSQL's entries.
void require_nothing_nested(const DataDirectory& directory, const Layout& layout);

std::uint64_t size_of(const Context& context, const fs::path& path);

// What some work takes from each file system, and gives back to it.
class SpaceBudget {
 public:
  // The folders need not exist yet.
  void take(const fs::path& folder, std::uint64_t bytes);
  void give(const fs::path& folder, std::uint64_t bytes);

  // Names a file system that is too small; empty if there is none.
  std::string shortage() const;

 private:
  struct Volume {
    fs::path folder;
    std::uint64_t available = 0;
    std::uint64_t needed = 0;
  };

  Volume& volume_of(fs::path folder);

  std::map<dev_t, Volume> volumes_;
};

// Such as "12 MB", rounded up.
std::string in_megabytes(std::uint64_t bytes);

}  // namespace efm::postgres
