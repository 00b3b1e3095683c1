#include "pgbouncer/console.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "config/secrets/password.h"
#include "core/base/text.h"
#include "postgres/client/login.h"

namespace efm::pgbouncer {
namespace {

// PAUSE answers only when the open transactions have ended. It stays in force if its connection is closed before.
constexpr Duration pause_answer_time{10};

std::string enclosed(std::string_view text, char mark) {
  std::string result{mark};
  for (const char letter : text) {
    result.append(letter == mark ? 2 : 1, letter);
  }
  return result + mark;
}

std::optional<std::string> as_configured(const config::Settings& settings, const std::string& name) {
  for (const std::string& configured : settings.pgbouncer.consoles) {
    if (console_name(settings, configured) == name) {
      return configured;
    }
  }
  return std::nullopt;
}

// The database's login, with its password file and TLS files, for another user.
postgres::Login login_for(config::Settings settings) {
  settings.database.user = settings.pgbouncer.user;
  settings.database.password = {};
  settings.database.sslmode = settings.pgbouncer.sslmode;
  return postgres::Login{std::make_shared<const config::Settings>(std::move(settings))};
}

}  // namespace

std::string console_name(const config::Settings& settings, const std::string& configured) {
  config::Endpoint endpoint = config::parse_endpoint(configured);
  if (settings.is_this_host(endpoint.host) && !config::is_loopback(settings.node.name)) {
    endpoint.host = settings.node.name;
  }
  return to_string(endpoint);
}

bool includes_own_file(const config::Settings& settings, const std::string& name) {
  const std::optional<std::string> configured = as_configured(settings, name);
  return configured && !settings.pgbouncer.include_file.empty() &&
         settings.is_this_host(config::parse_endpoint(*configured).host);
}

Console::Console(std::shared_ptr<const config::Settings> settings, const std::string& name)
    : settings_{std::move(settings)},
      host_{config::parse_endpoint(name).host},
      endpoint_{config::parse_endpoint(as_configured(*settings_, name).value_or(name))} {}

std::vector<Entry> Console::entries(const host::Deadline& deadline) {
  const postgres::Table table = ask("SHOW DATABASES", deadline);
  std::vector<Entry> entries;
  for (const postgres::Row& row : table.rows) {
    if (table.cell(row, "name") != "pgbouncer") {
      entries.push_back({.name = std::string{table.cell(row, "name")},
                         .host = std::string{table.cell(row, "host")},
                         .port = to_number<std::uint16_t>(table.cell(row, "port")).value_or(0),
                         .pool_mode = std::string{table.cell(row, "pool_mode")},
                         .is_paused = table.cell(row, "paused") == "1"});
    }
  }
  return entries;
}

std::vector<Pool> Console::pools(const host::Deadline& deadline) {
  const postgres::Table table = ask("SHOW POOLS", deadline);
  std::vector<Pool> pools;
  for (const postgres::Row& row : table.rows) {
    const auto count = [&](std::string_view column) {
      return to_number<unsigned>(table.cell(row, column)).value_or(0);
    };
    pools.push_back({.database = std::string{table.cell(row, "database")},
                     .keeps_sessions = table.cell(row, "pool_mode") == "session",
                     .waiting_clients = count("cl_waiting"),
                     .busy_servers = count("sv_active") + count("sv_tested"),
                     .idle_servers = count("sv_idle") + count("sv_used"),
                     .logins = count("sv_login")});
  }
  return pools;
}

std::map<std::string, std::string> Console::configuration(const host::Deadline& deadline) {
  const postgres::Table table = ask("SHOW CONFIG", deadline);
  std::map<std::string, std::string> values;
  for (const postgres::Row& row : table.rows) {
    values.emplace(table.cell(row, "key"), table.cell(row, "value"));
  }
  return values;
}

std::set<std::string> Console::databases_with_stale_servers(const host::Deadline& deadline) {
  const postgres::Table table = ask("SHOW SERVERS", deadline);
  std::set<std::string> databases;
  for (const postgres::Row& row : table.rows) {
    if (table.cell(row, "state") == "active" && table.cell(row, "close_needed") == "1") {
      databases.emplace(table.cell(row, "database"));
    }
  }
  return databases;
}

bool Console::has_client_logging_in(const std::string& database, const host::Deadline& deadline) {
  // The count comes quicker than the list of all sockets, and so is less out of date.
  if (std::ranges::count(ask("SHOW LISTS", deadline).rows, postgres::Row{"login_clients", "0"}) > 0) {
    return false;
  }
  const postgres::Table table = ask("SHOW SOCKETS", deadline);
  return std::ranges::any_of(table.rows, [&](const postgres::Row& row) {
    return table.cell(row, "type") == "C" && contains(table.cell(row, "state"), "login") &&
           table.cell(row, "database") == database;
  });
}

std::set<std::string> Console::addresses_in_use(const host::Deadline& deadline) {
  const postgres::Table table = ask("SHOW CLIENTS", deadline);
  std::set<std::string> addresses;
  for (const postgres::Row& row : table.rows) {
    addresses.emplace(table.cell(row, "local_addr"));
  }
  return addresses;
}

void Console::pause(const std::string& database, const host::Deadline& deadline) {
  postgres::Connection& line = connection(deadline);
  try {
    line.query_all("PAUSE " + enclosed(database, '"'), deadline.within(pause_answer_time));
  } catch (const postgres::DatabaseError& error) {
    if (error.failure != postgres::Failure::silent) {
      throw;
    }
  }
}

void Console::kill(const std::string& database, const host::Deadline& deadline) {
  ask("KILL " + enclosed(database, '"'), deadline);
}

void Console::reconnect(const std::string& database, const host::Deadline& deadline) {
  ask("RECONNECT " + enclosed(database, '"'), deadline);
}

void Console::resume(const std::string& database, const host::Deadline& deadline) {
  try {
    ask("RESUME " + enclosed(database, '"'), deadline);
  } catch (const postgres::DatabaseError& error) {
    if (!contains(error.what(), "is not paused")) {
      throw;
    }
  }
}

void Console::reload(const host::Deadline& deadline) {
  ask("RELOAD", deadline);
}

void Console::set(const std::string& name, const std::string& value, const host::Deadline& deadline) {
  ask(fmt::format("SET {} = {}", name, enclosed(value, '\'')), deadline);
}

postgres::Connection& Console::connection(const host::Deadline& deadline) {
  if (connection_ && connection_->is_reusable()) {
    return *connection_;
  }
  connection_.reset();
  // It is fetched anew after a login that has failed.
  std::optional<std::string> password = std::exchange(password_, std::nullopt);
  if (!password) {
    password = config::pgbouncer_password(*settings_, deadline).value_or("");
  }
  postgres::Login login = login_for(*settings_);
  postgres::Conninfo conninfo = login.credentials(deadline);
  conninfo.point_at(endpoint_.host, endpoint_.port);
  conninfo.set("password", *password);
  conninfo.set("dbname", "pgbouncer");
  conninfo.set("gssencmode", "disable");
  postgres::make_agents_own(conninfo);
  postgres::Connection& opened = connection_.emplace(login.open(std::move(conninfo), deadline));
  password_ = std::move(password);
  return opened;
}

postgres::Table Console::ask(const std::string& command, const host::Deadline& deadline) {
  return connection(deadline).query_table(command, deadline);
}

}  // namespace efm::pgbouncer
