#include "efmctl/commands/server_facts.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdlib>
#include <memory>
#include <pqxx/pqxx>
#include <stdexcept>

#include "host/error.h"
#include "host/process/account.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

constexpr const char* server_timeout_seconds = "10";

// Peer authentication goes by the effective user id at the moment of connecting.
class EffectiveUser {
 public:
  explicit EffectiveUser(const host::Account& account) {
    if (seteuid(account.uid) != 0) {
      host::throw_errno("cannot act as {}", account.name);
    }
  }
  EffectiveUser(const EffectiveUser&) = delete;
  EffectiveUser& operator=(const EffectiveUser&) = delete;
  ~EffectiveUser() {
    if (seteuid(0) != 0) {
      std::abort();
    }
  }
};

std::unique_ptr<pqxx::connection> connect_to_server(const std::string& conninfo) {
  // As variables, these yield to the user's own and to `conninfo`, whichever form that has.
  setenv("PGCONNECT_TIMEOUT", server_timeout_seconds, 0);
  setenv("PGDATABASE", "postgres", 0);
  try {
    return std::make_unique<pqxx::connection>(conninfo);
  } catch (const pqxx::broken_connection&) {
    // Root can write /etc/efm, but a fresh server lets only postgres in.
    const std::optional<host::Account> postgres = host::find_account("postgres");
    if (!host::is_root() || !postgres) {
      throw;
    }
    const EffectiveUser acting{*postgres};
    return std::make_unique<pqxx::connection>(conninfo);
  }
}

ServerFacts query_facts(pqxx::connection& connection) {
  pqxx::nontransaction session{connection};
  session.exec(fmt::format("SET search_path = pg_catalog; SET statement_timeout = '{}s'", server_timeout_seconds));

  const pqxx::result identity = session.exec("SELECT current_user, current_database(), pg_is_in_recovery()");
  ServerFacts facts{identity[0][0].c_str(), identity[0][1].c_str(), identity[0][2].as<bool>()};
  for (const auto& row : session.exec("SELECT name, setting FROM pg_settings")) {
    facts.settings[row[0].c_str()] = row[1].c_str();
  }
  for (const auto& row : session.exec("SELECT rolname, rolsuper FROM pg_roles")) {
    facts.roles[row[0].c_str()] = row[1].as<bool>();
  }
  for (const auto& row :
       session.exec("SELECT DISTINCT host(client_addr) FROM pg_stat_replication WHERE client_addr IS NOT NULL")) {
    facts.standbys.emplace_back(row[0].c_str());
  }
  for (const auto& row : session.exec("SELECT sender_host FROM pg_stat_wal_receiver WHERE sender_host NOT LIKE '/%'")) {
    facts.upstream = row[0].c_str();
  }
  if (facts.roles[facts.user]) {
    facts.bin_dir = session.exec("SELECT setting FROM pg_config WHERE name = 'BINDIR'").at(0).at(0).c_str();
  }
  return facts;
}

}  // namespace

ServerFacts inspect_server(const std::string& conninfo) {
  try {
    return query_facts(*connect_to_server(conninfo));
  } catch (const pqxx::failure& error) {
    throw std::runtime_error(
        fmt::format("cannot look at PostgreSQL: {}\nStart it, or say how to reach it as a superuser, such as -connect "
                    "'port=5433 user=postgres'. A password can go in PGPASSWORD.",
                    host::trim(error.what())));
  }
}

void run_statements(const std::string& conninfo, const std::vector<std::string>& statements) {
  try {
    const auto connection = connect_to_server(conninfo);
    pqxx::nontransaction session{*connection};
    // A synchronous standby may be away, or not be there yet.
    session.exec(
        fmt::format("SET search_path = pg_catalog; SET statement_timeout = '{}s'; SET synchronous_commit = local",
                    server_timeout_seconds));
    for (const std::string& statement : statements) {
      session.exec(statement);
    }
  } catch (const pqxx::failure& error) {
    throw std::runtime_error(fmt::format("PostgreSQL says: {}", host::trim(error.what())));
  }
}

}  // namespace efm::ctl
