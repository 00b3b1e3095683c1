#include "postgres/rejoin/rewind_checks.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/text.h"
#include "postgres/control/programs.h"
#include "postgres/files/layout.h"

namespace efm::postgres {
namespace {

// Like pg_rewind, this enters every folder and opens every file. It gives the size of each WAL file, of each tablespace
// and of the rest.
constexpr const char* source_sizes_query = R"(
WITH RECURSIVE tree (path, size, isdir) AS (
  SELECT name, file.size, file.isdir FROM pg_ls_dir('.', true, false) name, pg_stat_file(name, true) file
  UNION ALL
  SELECT path || '/' || name, file.size, file.isdir
  FROM (SELECT path FROM tree WHERE isdir OFFSET 0) folder, pg_ls_dir(path, true, false) name,
       pg_stat_file(path || '/' || name, true) file)
SELECT coalesce(substring(path FROM '^pg_wal/[^/]+'), substring(path FROM '^pg_tblspc/[0-9]+'), ''), sum(size),
       count(pg_read_binary_file(path, 0, 0, true))
FROM tree WHERE NOT isdir AND strpos(path, '/pgsql_tmp') = 0 GROUP BY 1)";

struct SourceFiles {
  std::map<std::string, std::uint64_t> sizes;
  std::map<std::string, fs::path> locations;  // Of the tablespaces, by the name of their link.
};

SourceFiles survey_source(const Context& context, const Source& source, Connection& connection) {
  std::vector<Rows> results;
  try {
    results =
        connection.query_all(fmt::format("SET statement_timeout = 0; SET jit = off; SHOW full_page_writes; {};"
                                         "SELECT 'pg_tblspc/' || oid, pg_tablespace_location(oid) FROM pg_tablespace",
                                         source_sizes_query),
                             context.deadline(context.settings().timing.restart_connection_timeout));
  } catch (const DatabaseError& error) {
    if (error.failure != Failure::refused) {
      throw;
    }
    throw std::runtime_error(
        fmt::format("pg_rewind cannot read all the files of {}: {}; there, the data's owner must be able to read "
                    "everything, lost+found too, and db.user needs the rights for auto.rewind",
                    source.node(), error.what()));
  }
  if (results.at(2).at(0).at(0) != "on") {
    throw std::runtime_error(fmt::format("pg_rewind needs full_page_writes = on on {}", source.node()));
  }
  SourceFiles files;
  for (const Row& row : results.at(3)) {
    files.sizes[row[0]] = to_number<std::uint64_t>(row[1]).value_or(0);
  }
  for (const Row& row : results.at(4)) {
    if (row[1].starts_with('/')) {
      files.locations[row[0]] = row[1];
    }
  }
  return files;
}

void require_logged_hints(const Context& context) {
  host::Command command = postgres_command(context, "pg_controldata", {"-D", context.directory().path()});
  command.environment["LC_ALL"] = "C";
  const std::string output = host::run(command, context.local_deadline()).output;
  const auto shows = [&](std::string_view label, std::string_view value) {
    return std::ranges::any_of(split_at('\n', output), [&](std::string_view line) {
      return line.starts_with(label) && host::trim(line.substr(label.size())) == value;
    });
  };
  if (shows("wal_log_hints setting:", "off") && shows("Data page checksum version:", "0")) {
    throw std::runtime_error("pg_rewind needs data checksums or wal_log_hints = on, and this server had neither");
  }
}

// pg_rewind writes into the files that the source has too, and merely removes the others.
void require_not_overwritten(const Context& context, Connection& source, const std::vector<fs::path>& read_only) {
  for (const fs::path& name : read_only) {
    if (source.query("SELECT size FROM pg_stat_file($1, true) WHERE size IS NOT NULL", {name}, context.local_deadline())
            .size() == 1) {
      throw std::runtime_error(fmt::format("pg_rewind must write to {}; make it writable for the data's owner",
                                           (context.directory().path() / name).string()));
    }
  }
}

// pg_rewind removes files last, so the source's WAL comes on top of the node's.
std::uint64_t wal_to_fetch(const DataDirectory& directory, const SourceFiles& files) {
  const std::vector<std::string> present = directory.list("pg_wal");
  std::uint64_t bytes = 0;
  for (const auto& [name, size] : files.sizes) {
    if (name.starts_with("pg_wal/") && !std::ranges::binary_search(present, fs::path(name).filename().string())) {
      bytes += size;
    }
  }
  return bytes;
}

// pg_rewind puts a tablespace that is new to this node where the source has it.
void require_free_location(const DataDirectory& directory, const Layout& layout, const fs::path& location) {
  require_usable_folder(directory, location);
  const host::ActingAs acting(directory.owner());
  const Area area{.kind = Area::Kind::tablespace, .folder = fs::weakly_canonical(location)};
  const bool is_own = std::ranges::any_of(layout, [&](const Area& own) { return own.folder == area.folder; });
  if (!is_own && !postgres_entries(directory, area, directory.version()).empty()) {
    throw std::runtime_error(
        fmt::format("the primary has a tablespace in {}, which here holds other data", location.string()));
  }
}

}  // namespace

std::vector<fs::path> check_rewind(const Context& context, const Source& source) {
  const DataDirectory& directory = context.directory();
  context.report({.phase = "checking that a rewind can work"});
  require_logged_hints(context);
  const Layout layout = read_layout(directory);
  require_nothing_nested(directory, layout);
  Connection connection = context.login().connect(source.node(), context.local_deadline());
  SourceFiles files = survey_source(context, source, connection);

  SpaceBudget budget;
  for (const Area& area : layout) {
    const AreaContents own = inspect_area(context, area);
    require_not_overwritten(context, connection, own.read_only);
    const std::uint64_t growth = std::max(files.sizes[area.name], own.bytes) - own.bytes;
    budget.take(area.folder, area.kind == Area::Kind::wal ? wal_to_fetch(directory, files) : growth);
    files.locations.erase(area.name);
  }
  std::vector<fs::path> new_locations;
  for (const auto& [name, location] : files.locations) {
    require_free_location(directory, layout, location);
    budget.take(location, files.sizes[name]);
    new_locations.push_back(location);
  }
  if (const std::string shortage = budget.shortage(); !shortage.empty()) {
    throw std::runtime_error(fmt::format("there is no room for a rewind: {}", shortage));
  }
  return new_locations;
}

}  // namespace efm::postgres
