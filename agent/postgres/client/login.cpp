#include "postgres/client/login.h"

#include <cstdlib>

#include "config/secrets/password.h"
#include "host/loop/clock.h"
#include "host/net/resolver.h"
#include "host/process/account.h"

namespace efm::postgres {
namespace {

// Keeps a wrong password from running script.db.password at every attempt.
constexpr Duration min_password_age{1000};

// They override the defaults of the role, the database and the server, which are meant for applications.
constexpr const char* session_options =
    "-c role=none -c search_path=pg_catalog,pg_temp -c local_preload_libraries="
    " -c default_transaction_isolation=read\\ committed -c default_transaction_read_only=off"
    " -c default_transaction_deferrable=off -c synchronous_commit=local"
    " -c statement_timeout=0 -c lock_timeout=0 -c idle_in_transaction_session_timeout=0 -c exit_on_error=off"
    " -c standard_conforming_strings=on -c array_nulls=on -c transform_null_equals=off -c quote_all_identifiers=off"
    " -c datestyle=ISO,MDY -c intervalstyle=postgres -c bytea_output=hex -c client_min_messages=error"
    " -c jit=off -c max_parallel_workers_per_gather=0 -c plan_cache_mode=auto";

constexpr int first_version_with_idle_session_timeout = 140000;
constexpr int first_version_with_transaction_timeout = 170000;

// An older server would refuse a login that named these.
void lift_newer_timeouts(Connection& connection, const host::Deadline& deadline) {
  if (connection.server_version() >= first_version_with_transaction_timeout) {
    connection.query_all("SET transaction_timeout = 0; SET idle_session_timeout = 0", deadline);
  } else if (connection.server_version() >= first_version_with_idle_session_timeout) {
    connection.query_all("SET idle_session_timeout = 0", deadline);
  }
}

std::vector<host::IpAddress> addresses_of(const std::string& name, const host::Deadline& deadline) {
  try {
    return host::resolve_or_recall(name, deadline);
  } catch (const std::runtime_error& error) {
    throw NotAttempted(error.what());
  }
}

// Root, be it an agent or sudo efmctl, would look in its own home alone, and the file is usually the server's user's.
std::filesystem::path password_file(const config::DatabaseSettings& database) {
  if (!database.passfile.empty() || !host::is_root() || std::getenv("PGPASSFILE") != nullptr) {
    return database.passfile;
  }
  for (const std::string& user : {std::string{"root"}, database.service_owner, std::string{"postgres"}}) {
    const std::optional<host::Account> account = host::find_account(user);
    std::error_code missing;
    if (account && std::filesystem::exists(account->home / ".pgpass", missing)) {
      return account->home / ".pgpass";
    }
  }
  return {};
}

}  // namespace

void make_agents_own(Conninfo& conninfo) {
  conninfo.set("application_name", agent_application_name);
  conninfo.set_default("connect_timeout", "30");
  conninfo.set_default("keepalives_idle", "10");
  conninfo.set_default("keepalives_interval", "5");
  conninfo.set_default("tcp_user_timeout", "30000");
}

Conninfo Login::credentials(const host::Deadline& deadline) {
  const config::DatabaseSettings& database = settings_->database;
  Conninfo conninfo;
  conninfo.set("user", database.user);
  conninfo.set("password", password(deadline));
  conninfo.set("passfile", password_file(database));
  conninfo.set("sslmode", database.sslmode);
  conninfo.set("sslrootcert", database.sslrootcert);
  conninfo.set("sslcert", database.sslcert);
  conninfo.set("sslkey", database.sslkey);
  return conninfo;
}

Conninfo Login::for_queries(const std::string& host, const host::Deadline& deadline) {
  Conninfo conninfo = credentials(deadline);
  conninfo.point_at(host, settings_->database.port);
  conninfo.set("dbname", settings_->database.name);
  // Looking for a Kerberos ticket can block.
  conninfo.set("gssencmode", "disable");
  conninfo.set("options", session_options);
  // No conversion: settings go from the server back into its files byte for byte.
  conninfo.set("client_encoding", "SQL_ASCII");
  make_agents_own(conninfo);
  return conninfo;
}

Connection Login::connect(const std::string& host, const host::Deadline& deadline, Entrance entrance) {
  try {
    Conninfo conninfo = for_queries(host, deadline);
    conninfo.set("replication", entrance == Entrance::wal_sender ? "database" : "");
    Connection connection = open(std::move(conninfo), deadline);
    lift_newer_timeouts(connection, deadline);
    return connection;
  } catch (const DatabaseError& error) {
    // PAM and LDAP report a wrong password under another code of the same class.
    if (error.sqlstate.starts_with(sqlstate::invalid_password.substr(0, 2))) {
      const std::lock_guard lock(mutex_);
      was_password_refused_ = true;
    }
    throw;
  }
}

Connection Login::open(Conninfo conninfo, const host::Deadline& deadline) {
  const std::string name = conninfo.get("host");
  if (name.starts_with('/') || name.starts_with('@') || !conninfo.get("hostaddr").empty()) {
    return {conninfo, deadline};
  }
  const std::vector<host::IpAddress> addresses = addresses_of(name, deadline);
  for (std::size_t index = 0;; ++index) {
    const auto untried = static_cast<Duration::rep>(addresses.size() - index);
    conninfo.set("hostaddr", addresses[index].to_string());
    try {
      return {conninfo, deadline.within(deadline.remaining() / untried)};
    } catch (const DatabaseError& error) {
      if (untried == 1 || !error.sqlstate.empty()) {
        throw;
      }
    }
  }
}

std::string Login::password(const host::Deadline& deadline) {
  std::unique_lock lock(mutex_);
  if (password_ && (!was_password_refused_ || host::now() < password_fetched_ + min_password_age)) {
    return *password_;
  }
  password_fetched_ = host::now();
  was_password_refused_ = false;
  lock.unlock();
  std::string fetched;
  try {
    fetched = config::database_password(*settings_, deadline).value_or("");
  } catch (const std::exception& error) {
    throw NotAttempted(error.what());
  }
  lock.lock();
  password_ = fetched;
  return fetched;
}

}  // namespace efm::postgres
