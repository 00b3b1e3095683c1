// PgBouncer's admin console.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/settings.h"
#include "postgres/client/connection.h"

namespace efm::pgbouncer {

// A row of SHOW DATABASES.
struct Entry {
  std::string name;
  std::string host;  // As it is configured: none, a folder, a name or an address, or a list of those.
  std::uint16_t port = 0;
  std::string pool_mode;  // Empty if it has the pooler's.
  bool is_paused = false;
};

// A row of SHOW POOLS.
struct Pool {
  std::string database;
  bool keeps_sessions = false;
  unsigned waiting_clients = 0;
  unsigned busy_servers = 0;
  unsigned idle_servers = 0;
  unsigned logins = 0;  // Server connections that are being opened.
};

// The name by which all agents know a console of pgbouncer.consoles. A loopback address stands for this node.
std::string console_name(const config::Settings& settings, const std::string& configured);

// Whether that pooler includes this agent's pgbouncer.include.file.
bool includes_own_file(const config::Settings& settings, const std::string& name);

// It connects when it needs to. Failures are postgres::DatabaseError.
class Console {
 public:
  // Also for a console that only another agent lists.
  Console(std::shared_ptr<const config::Settings> settings, const std::string& name);

  // Its host, as the other nodes call it.
  const std::string& host() const { return host_; }

  std::vector<Entry> entries(const host::Deadline& deadline);
  std::vector<Pool> pools(const host::Deadline& deadline);
  std::map<std::string, std::string> configuration(const host::Deadline& deadline);
  // The databases with a connection that is in use, and leads where they no longer do since a reload.
  std::set<std::string> databases_with_stale_servers(const host::Deadline& deadline);
  bool has_client_logging_in(const std::string& database, const host::Deadline& deadline);
  // The addresses to which its clients have connected.
  std::set<std::string> addresses_in_use(const host::Deadline& deadline);

  // It does not wait for the open transactions.
  void pause(const std::string& database, const host::Deadline& deadline);
  // Closes the database's client and server connections, and leaves it paused.
  void kill(const std::string& database, const host::Deadline& deadline);
  // Gives up the database's logins, and replaces its other server connections when they are free.
  void reconnect(const std::string& database, const host::Deadline& deadline);
  // A database that is not paused stays so.
  void resume(const std::string& database, const host::Deadline& deadline);
  void reload(const host::Deadline& deadline);
  void set(const std::string& name, const std::string& value, const host::Deadline& deadline);

 private:
  postgres::Connection& connection(const host::Deadline& deadline);
  postgres::Table ask(const std::string& command, const host::Deadline& deadline);

  std::shared_ptr<const config::Settings> settings_;
  std::string host_;
  config::Endpoint endpoint_;
  std::optional<std::string> password_;
  std::optional<postgres::Connection> connection_;
};

}  // namespace efm::pgbouncer
