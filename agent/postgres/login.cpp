#include "postgres/login.h"

#include <cstdlib>

#include "config/password.h"
#include "host/account.h"
#include "host/clock.h"
#include "host/resolver.h"

namespace efm::postgres {
namespace {

// Keeps a wrong password from running script.db.password at every attempt.
constexpr Duration min_password_age{1000};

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
  conninfo.set("options", "-c search_path=pg_catalog -c statement_timeout=0");
  make_agents_own(conninfo);
  return conninfo;
}

Connection Login::connect(const std::string& host, const host::Deadline& deadline, Entrance entrance) {
  try {
    Conninfo conninfo = for_queries(host, deadline);
    conninfo.set("replication", entrance == Entrance::wal_sender ? "database" : "");
    return open(std::move(conninfo), deadline);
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
  if (name.starts_with('/') || name.starts_with('@')) {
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
