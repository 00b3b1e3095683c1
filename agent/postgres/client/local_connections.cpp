#include "postgres/client/local_connections.h"

#include <fmt/core.h>

#include <algorithm>

namespace efm::postgres {
namespace {

// One for the monitor, and one for a task.
constexpr std::size_t max_idle_connections = 2;

// pg_hba.conf may admit the agent by any one of these.
std::vector<std::string> routes_to(const Postmaster& postmaster, const config::Settings& settings,
                                   const std::string& preferred) {
  std::vector<std::string> routes{postmaster.pid_file.socket_directory, settings.node.bind.host, "localhost"};
  std::erase(routes, "");
  std::stable_partition(routes.begin(), routes.end(), [&](const std::string& route) { return route == preferred; });
  return routes;
}

// Another server on this machine may have the same port on another address.
bool is_served_by(const Postmaster& postmaster, const Connection& connection) {
  const std::optional<Process> backend = Process::read(connection.backend_pid());
  return backend && backend->parent == postmaster.process.pid;
}

}  // namespace

Connection LocalConnections::take(const config::Settings& settings, Login& login, const Postmaster& postmaster,
                                  const host::Deadline& deadline, Entrance entrance) {
  std::unique_lock lock(mutex_);
  while (!idle_.empty()) {
    Connection connection = std::move(idle_.back());
    idle_.pop_back();
    if (connection.is_reusable() && is_served_by(postmaster, connection)) {
      return connection;
    }
  }
  const std::vector<std::string> routes = routes_to(postmaster, settings, last_route_);
  lock.unlock();

  if (const std::uint16_t port = postmaster.pid_file.port; port != 0 && port != settings.database.port) {
    throw DatabaseError(Failure::refused,
                        fmt::format("the server listens on port {}, but db.port is {}", port, settings.database.port));
  }
  std::optional<DatabaseError> reason;
  for (const std::string& route : routes) {
    try {
      Connection connection = login.connect(route, deadline, entrance);
      if (is_served_by(postmaster, connection)) {
        lock.lock();
        last_route_ = route;
        return connection;
      }
    } catch (const DatabaseError& error) {
      // A refusal says more than a closed door, and a wrong password more than a missing line in pg_hba.conf.
      const bool says_more = !reason || error.sqlstate == sqlstate::too_many_connections ||
                             (reason->sqlstate.empty() && !error.sqlstate.empty()) ||
                             (reason->sqlstate.starts_with("28") && error.sqlstate == sqlstate::invalid_password);
      if (says_more || (reason->failure == Failure::unreachable && route != "localhost")) {
        reason = error;
      }
      const bool is_same_by_every_route = error.failure == Failure::silent || error.failure == Failure::transitional ||
                                          error.sqlstate == sqlstate::too_many_connections;
      if (is_same_by_every_route) {
        break;
      }
    }
  }
  throw reason.value_or(DatabaseError(Failure::refused, "another server than that of db.data.dir answers on db.port"));
}

void LocalConnections::give_back(Connection connection) {
  const std::lock_guard lock(mutex_);
  if (idle_.size() < max_idle_connections && connection.is_reusable()) {
    idle_.push_back(std::move(connection));
  }
}

void LocalConnections::close_idle() {
  const std::lock_guard lock(mutex_);
  idle_.clear();
}

}  // namespace efm::postgres
