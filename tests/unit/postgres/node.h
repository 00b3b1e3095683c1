// Real PostgreSQL servers on loopback addresses, each with a Server that manages it.
#pragma once

#include <gmock/gmock.h>

#include <functional>
#include <list>

#include "host/process/process.h"
#include "postgres/client/connection.h"
#include "postgres/files/data_directory.h"
#include "postgres/observe/processes.h"
#include "postgres/server.h"

namespace efm::postgres::testing {

using core::Outcome;
using core::ServerState;
using ::testing::HasSubstr;
using ::testing::Not;
namespace task = core::task;

// Long enough for an overloaded machine. A test that passes does not wait for it.
inline constexpr Duration patience = std::chrono::seconds{60};

bool eventually(const std::function<bool()>& condition);

// Runs a program as postgres. A bare name is one of PostgreSQL's.
host::ProcessResult run_as_postgres(std::vector<std::string> arguments);

class Node {
 public:
  // A copy of a cluster that was shut down cleanly, which has the table `t` and the agent's role.
  Node(const fs::path& folder, const std::string& address);
  ~Node();

  const NodeName& name() const { return settings.node.name; }
  const fs::path& folder() const { return folder_; }
  DataDirectory data() const;
  Family family() const;
  Process postmaster() const;
  Process child(std::string_view kind) const;

  // Appends a line to postgresql.conf.
  void configure(const std::string& line) const;
  void write_script(const fs::path& path, const std::string& body) const;
  void make_standby_of(const Node& upstream, const std::string& more_conninfo = "") const;
  // These three act as a DBA or a fault would, without the Server.
  host::ProcessResult pg_ctl(std::vector<std::string> arguments) const;
  void start() const;
  void signal_all(int number) const;

  Connection connect_as_superuser() const;
  // The first value of the last statement's result.
  std::string sql(const std::string& statements) const;
  void insert(int rows = 1) const;
  int count() const;

  // Replaces the Server, as a restart of the agent does, with `settings` as they are now.
  void restart_agent() { server = Server(settings); }
  core::Database look() { return server.observe(host::Deadline(patience)); }
  core::TaskResult perform(const core::Task& task) { return server.perform(task, {}); }
  // Fails the test unless the task is done. It gives the detail.
  std::string must(const core::Task& task);
  bool becomes(ServerState state);

  config::Settings settings;
  Server server;

 private:
  fs::path folder_;
};

class WithPostgres : public ::testing::Test {
 protected:
  WithPostgres();
  ~WithPostgres() override;

  Node& add_node();
  Node& add_primary();
  // It streams and has all that `upstream` has.
  Node& add_standby(Node& upstream, const std::string& more_conninfo = "");
  static void await_replay(Node& standby, Node& upstream);

 private:
  fs::path root_;
  std::list<Node> nodes_;
};

}  // namespace efm::postgres::testing
