// PostgreSQL on this host, handled through its files and signals while no agent is in charge of it.
#pragma once

#include <string>
#include <vector>

#include "efmctl/setup/node.h"
#include "postgres/files/data_directory.h"

namespace efm::ctl::setup {

class LocalServer {
 public:
  explicit LocalServer(postgres::DataDirectory directory) : directory_(std::move(directory)) {}
  explicit LocalServer(const Node& node)
      : LocalServer({node.settings.database.data_dir, node.owner, node.settings.database.config_dir}) {}

  const postgres::DataDirectory& directory() const { return directory_; }

  // The same for two paths, also in two containers, only if they lead to one folder. Empty if there is none.
  std::string identity() const;
  // It has files of a database, sound or not, and they are not those of an unfinished clone.
  bool holds_data() const;
  // 0 if that cannot be told.
  std::uint64_t system_id() const;
  // Nobody has made a database, a table or a tablespace since initdb.
  bool is_unused() const;

  bool is_running() const;
  void stop() const;
  // Through `unit`, or else with the pg_ctl that is beside the server's program.
  void restart(const std::string& unit, const Path& log_file) const;

  Path hba_file() const;
  std::string read_hba() const;
  // Gives the agents' block in pg_hba.conf a rule for each of `networks`, and has a running server read it.
  void admit(const config::Settings& settings, const std::vector<std::string>& networks) const;

 private:
  postgres::DataDirectory directory_;
};

}  // namespace efm::ctl::setup
