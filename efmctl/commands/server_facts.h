// What efmctl init and efmctl setup learn from a PostgreSQL server.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace efm::ctl {

struct ServerFacts {
  std::string user;
  std::string database;
  bool in_recovery = false;
  std::map<std::string, std::string> settings;  // Those that `user` may see.
  std::string bin_dir;                          // Empty unless `user` is a superuser.
  std::string upstream;                         // The host that a standby streams from.
  std::vector<std::string> standbys;            // The addresses that stream from this server.
  std::map<std::string, bool> roles;            // Each with whether it is a superuser.

  // Empty if it cannot be seen.
  std::string setting(const std::string& name) const { return settings.contains(name) ? settings.at(name) : ""; }
};

// `conninfo` is libpq's, and may be empty. Throws std::runtime_error.
ServerFacts inspect_server(const std::string& conninfo);

// Runs each text by itself, on the server that inspect_server reaches. Throws std::runtime_error.
void run_statements(const std::string& conninfo, const std::vector<std::string>& statements);

}  // namespace efm::ctl
