// Gets pools going again. After a login that has failed, or was cut short, a pool turns its clients away and opens no
// connection for server_login_retry. The console does not show which pools are in that state.
#pragma once

#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "pgbouncer/console.h"

namespace efm::pgbouncer {

inline constexpr Duration console_poll{2};

template <typename Condition>
bool has_pool(const std::vector<Pool>& pools, const std::set<std::string>& databases, const Condition& condition) {
  return std::ranges::any_of(pools,
                             [&](const Pool& pool) { return databases.contains(pool.database) && condition(pool); });
}

bool is_logging_in(const Pool& pool);

// Sees that each pool whose clients wait gets a server.
void hasten_logins(Console& console, const std::set<std::string>& databases, const host::Deadline& deadline);

// For when the primary was lost, and any pool may have failed to log in. Returns the databases that it has dropped.
std::set<std::string> recover_pools(Console& console, const std::set<std::string>& databases,
                                    const host::Deadline& deadline);

// Closes every client and server connection of the database.
void drop_connections(Console& console, const std::string& database, const host::Deadline& deadline);

}  // namespace efm::pgbouncer
