#include "pgbouncer/pools.h"

#include <fmt/core.h>

#include <stdexcept>

namespace efm::pgbouncer {
namespace {

constexpr Duration longest_haste{500};
constexpr Duration haste_poll{10};
constexpr Duration restore_time = std::chrono::seconds{3};
constexpr const char* hasty_retry = "0.02";

bool has_no_server(const Pool& pool) {
  return pool.busy_servers + pool.idle_servers == 0;
}

bool waits_for_first_server(const Pool& pool) {
  return has_no_server(pool) && pool.waiting_clients > 0;
}

// server_login_retry is the whole pooler's, so it is lowered only while some pool is `in_need`, and not for long.
void retry_quickly(Console& console, const std::set<std::string>& databases, bool (*in_need)(const Pool&),
                   const host::Deadline& deadline) {
  const host::Deadline patience = deadline.within(longest_haste);
  std::string usual;
  for (auto pools = console.pools(deadline); has_pool(pools, databases, in_need); pools = console.pools(deadline)) {
    if (usual.empty() &&
        has_pool(pools, databases, [&](const Pool& pool) { return in_need(pool) && !is_logging_in(pool); })) {
      usual = console.configuration(deadline)["server_login_retry"];
      console.set("server_login_retry", hasty_retry, deadline);
    }
    if (!patience.sleep(haste_poll)) {
      break;
    }
  }
  // If it was low already, another agent is doing the same and will put it back.
  if (!usual.empty() && usual != hasty_retry) {
    console.set("server_login_retry", usual, host::Deadline{restore_time});
  }
}

}  // namespace

bool is_logging_in(const Pool& pool) {
  return pool.logins > 0;
}

void hasten_logins(Console& console, const std::set<std::string>& databases, const host::Deadline& deadline) {
  retry_quickly(console, databases, waits_for_first_server, deadline);
}

std::set<std::string> recover_pools(Console& console, const std::set<std::string>& databases,
                                    const host::Deadline& deadline) {
  // A login that was begun towards a dead node holds up all others for seconds.
  std::vector<Pool> pools = console.pools(deadline);
  for (const std::string& database : databases) {
    if (has_pool(pools, {database}, is_logging_in)) {
      console.reconnect(database, deadline);
    }
  }
  retry_quickly(console, databases, has_no_server, deadline);

  // Only a client makes a pool try again, and is turned away for it. A pool that is made anew has forgotten.
  pools = console.pools(deadline);
  const auto is_in_use = [](const Pool& pool) { return !has_no_server(pool) || is_logging_in(pool); };
  std::set<std::string> dropped;
  for (const std::string& database : databases) {
    if (has_pool(pools, {database}, has_no_server) && !has_pool(pools, {database}, is_in_use)) {
      drop_connections(console, database, deadline);
      dropped.insert(database);
    }
  }
  hasten_logins(console, dropped, deadline);
  return dropped;
}

void drop_connections(Console& console, const std::string& database, const host::Deadline& deadline) {
  // KILL frees the pool of a client that is logging in, and PgBouncer may crash when that client goes on.
  if (!host::wait_until(deadline.within(longest_haste), console_poll,
                        [&] { return !console.has_client_logging_in(database, deadline); })) {
    throw std::runtime_error(fmt::format("clients keep logging in to {}, so it is not safe to KILL.", database));
  }
  console.kill(database, deadline);
  console.resume(database, deadline);
}

}  // namespace efm::pgbouncer
