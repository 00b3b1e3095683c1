// The file of database entries that a pooler includes, and in which the agent changes only the hosts.
#pragma once

#include <filesystem>
#include <set>
#include <string>
#include <string_view>

namespace efm::pgbouncer {

struct PointedEntries {
  std::string text;
  std::set<std::string> names;
};

// Throws std::runtime_error, which names the line and does not quote it, since it may hold a password.
PointedEntries point_entries(std::string_view text, const std::string& host);

// Rewrites the file if an entry names another host, and returns the entries' names.
std::set<std::string> point_file(const std::filesystem::path& path, const std::string& host);

}  // namespace efm::pgbouncer
