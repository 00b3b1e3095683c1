// The agent's connections to its own server.
#pragma once

#include <mutex>
#include <vector>

#include "postgres/client/login.h"
#include "postgres/observe/postmaster.h"

namespace efm::postgres {

// Thread-safe. Connections are kept, so that a query is quick and still possible when the server is full.
class LocalConnections {
 public:
  // A kept connection, or a new one. It never waits for one that is in use.
  Connection take(const config::Settings& settings, Login& login, const Postmaster& postmaster,
                  const host::Deadline& deadline, Entrance entrance = Entrance::client);
  void give_back(Connection connection);
  void close_idle();

 private:
  std::mutex mutex_;
  std::vector<Connection> idle_;
  std::string last_route_;
};

}  // namespace efm::postgres
