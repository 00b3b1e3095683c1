// How the agent reaches a database and logs in to it.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "config/settings.h"
#include "postgres/client/connection.h"

namespace efm::postgres {

inline constexpr const char* agent_application_name = "efm-agent";

// Which of the server's connection slots to ask for. A WAL sender's is free when the clients have taken all others, but
// it runs no query with parameters.
enum class Entrance { client, wal_sender };

// Thread-safe. Failures are DatabaseError.
class Login {
 public:
  explicit Login(std::shared_ptr<const config::Settings> settings) : settings_(std::move(settings)) {}

  // db.user with its password and TLS files; no server and no database.
  Conninfo credentials(const host::Deadline& deadline);
  // For queries on `host`, which is a name, an address or a socket directory.
  Conninfo for_queries(const std::string& host, const host::Deadline& deadline);

  // Connects as db.user. After a refused password, the next attempt fetches it anew.
  Connection connect(const std::string& host, const host::Deadline& deadline, Entrance entrance = Entrance::client);
  // Connects with somebody else's credentials.
  Connection open(Conninfo conninfo, const host::Deadline& deadline);

 private:
  std::string password(const host::Deadline& deadline);

  const std::shared_ptr<const config::Settings> settings_;
  std::mutex mutex_;
  std::optional<std::string> password_;
  bool was_password_refused_ = false;
  Instant password_fetched_;
};

// Gives a connection the agent's name, and has the kernel notice a peer that vanishes.
void make_agents_own(Conninfo& conninfo);

}  // namespace efm::postgres
