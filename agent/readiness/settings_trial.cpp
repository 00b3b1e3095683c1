#include "readiness/settings_trial.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>

#include "core/base/text.h"
#include "host/text.h"
#include "postgres/files/configuration.h"
#include "readiness/memory_checks.h"
#include "readiness/replication_checks.h"
#include "readiness/start_checks.h"
#include "readiness/trial_start.h"

namespace efm::readiness {
namespace {

using postgres::Parameters;

// Beside one for each database node: the local agent's tasks, a witness, and a client.
constexpr std::size_t spare_connections = 4;

[[noreturn]] void object_to_settings(const std::string& sentence) {
  throw std::runtime_error{sentence};
}

Parameters configuration_with(const postgres::DataDirectory& directory, const std::string& auto_conf) {
  Parameters parameters = postgres::parameters_in(directory.last_run().options);
  parameters.merge(postgres::parse_parameters(auto_conf));
  Parameters others;
  for (const postgres::ConfigurationLine& line : postgres::configuration_lines(directory)) {
    if (line.file != directory.path() / "postgresql.auto.conf") {
      others[line.name] = line.value;
    }
  }
  parameters.merge(others);
  return parameters;
}

bool is_boolean_word(const std::string& value) {
  const std::string word = to_lower(value);
  constexpr std::array<std::string_view, 8> words{"on", "off", "true", "false", "yes", "no", "1", "0"};
  return !word.empty() && word != "o" &&
         std::ranges::any_of(words, [&](std::string_view whole) { return whole.starts_with(word); });
}

// A module's settings are mere text until it is loaded, and it then only warns of a bad one.
bool fits_type(const postgres::Row& row, const std::string& value) {
  enum Column { context, type, unit, least, most, is_listed };
  if (row[type] == "bool" || row[type] == "enum") {
    return row[is_listed] == "t" || is_boolean_word(value);
  }
  if (row[type] == "string") {
    return true;
  }
  char* end = nullptr;
  const double number = std::strtod(value.c_str(), &end);
  if (end == value.c_str() || !host::trim(end).empty()) {
    return end != value.c_str() && !row[unit].empty();
  }
  return number >= std::strtod(row[least].c_str(), nullptr) && number <= std::strtod(row[most].c_str(), nullptr);
}

// What only a running server knows: its modules' settings, and the objects that a value may name.
std::string ask_about_setting(const postgres::Context& context, const std::string& name,
                              const core::ManagedSetting& setting) {
  const postgres::Rows rows = context.query(
      "SELECT context, vartype, unit, min_val, max_val, lower($2) = ANY (lower(enumvals::text)::text[])"
      " FROM pg_settings WHERE lower(name) = $1",
      {name, setting.value});
  if (rows.empty() && !contains(name, ".")) {
    object_to_settings(fmt::format("PostgreSQL has no setting {}.", name));
  }
  if (setting.is_reset) {
    return {};
  }
  if (rows.empty()) {
    return fmt::format("No loaded module knows {}, so its value was not checked.", name);
  }
  if (rows[0][0] == "user") {
    try {
      // It lasts for this statement only.
      context.query("SELECT set_config($1, $2, true) IS NULL", {name, setting.value});
    } catch (const postgres::DatabaseError& error) {
      // The classes of bad data, of what is not supported, and of objects that do not exist.
      if (error.sqlstate.starts_with("22") || error.sqlstate.starts_with("0A") || error.sqlstate.starts_with("427")) {
        object_to_settings(fmt::format("PostgreSQL says: {}", quote(error.what())));
      }
    }
  } else if (contains(name, ".") && !fits_type(rows[0], setting.value)) {
    object_to_settings(fmt::format("The value is not one that {} can have.", name));
  }
  return {};
}

// What would part the nodes from each other, although each server would start.
void require_reach(const postgres::Context& context, const core::ManagedSettings& changes, Parameters next,
                   const NodeSet& databases) {
  const std::vector<std::string> addresses = entries_of(next["listen_addresses"]);
  const bool is_v6 = contains(context.settings().node.name, ":");
  const auto has = [&](const std::string& address) { return std::ranges::count(addresses, address) > 0; };
  const bool has_vip = !context.settings().virtual_ip.address.empty();
  if (changes.contains("listen_addresses") && !has("*") && !has(is_v6 ? "::" : "0.0.0.0") &&
      (has_vip || !has(context.settings().node.name))) {
    object_to_settings("listen_addresses would not cover this node's address and any virtual IP. Use '*'.");
  }
  const std::size_t standbys = std::max<std::size_t>(databases.size(), 1) - 1;
  if (changes.contains("max_wal_senders") &&
      to_number<std::size_t>(next["max_wal_senders"]).value_or(standbys + 1) <= standbys) {
    object_to_settings(fmt::format("max_wal_senders must leave room for {} standby(s) and the agents.", standbys));
  }
  const std::size_t reserved = to_number<std::size_t>(next["superuser_reserved_connections"]).value_or(3) +
                               to_number<std::size_t>(next["reserved_connections"]).value_or(0);
  const std::size_t needed = reserved + databases.size() + spare_connections;
  const bool changes_connections = changes.contains("max_connections") || changes.contains("reserved_connections") ||
                                   changes.contains("superuser_reserved_connections");
  if (changes_connections && to_number<std::size_t>(next["max_connections"]).value_or(needed) < needed) {
    object_to_settings(
        fmt::format("max_connections must be at least {}, for the reserved connections and the agents.", needed));
  }
  const std::string& sslmode = context.settings().database.sslmode;
  if (changes.contains("ssl") && !ServerSettings{next}.will_be_on("ssl") &&
      (sslmode == "require" || sslmode.starts_with("verify"))) {
    object_to_settings(fmt::format("Without ssl the agents could not connect, since they use sslmode={}.", sslmode));
  }
}

// The readiness checks that depend on the next start's settings.
Concerns concerns_with(const Subject& subject, const postgres::Context& context, const Parameters& configured) {
  const bool is_running = subject.checklist.is_running;
  const ServerSettings server = is_running ? ServerSettings{context, configured} : ServerSettings{configured};
  Concerns concerns;
  check_named_files(subject, context, server, concerns);
  check_memory(subject, server, concerns);
  if (is_running) {
    check_next_start(subject, server, concerns);
    check_replication(subject, context, server, concerns);
  }
  return concerns;
}

}  // namespace

std::string try_settings(const postgres::Context& context, const core::ManagedSettings& changes,
                         const std::string& auto_conf, const NodeSet& databases) {
  const postgres::DataDirectory& directory = context.directory();
  const core::Database database = context.instance().last_observation();
  const bool is_running = database.state == core::ServerState::running;
  const Parameters options = postgres::parameters_in(directory.last_run().options);
  std::string remarks;
  for (const auto& [name, setting] : changes) {
    if (options.contains(name) && !setting.is_reset) {
      object_to_settings(fmt::format("{} is on the server's command line, which overrides every file.", name));
    }
    const std::string remark = is_running ? ask_about_setting(context, name, setting) : "";
    remarks += remarks.empty() || remark.empty() ? remark : " " + remark;
  }
  try_start(context, auto_conf);

  const Parameters next = configuration_with(directory, auto_conf);
  require_reach(context, changes, next, databases);
  const Subject subject{
      .settings = context.instance().setup().settings,
      .checklist = {.databases = databases, .is_running = is_running, .in_recovery = database.in_recovery},
      .stop = context.stop_token()};
  // What is amiss already is not held against the change.
  const Concerns before = concerns_with(subject, context, postgres::configured_parameters(directory));
  for (const core::Concern& concern : concerns_with(subject, context, next)) {
    if ((concern.spoils_return || concern.spoils_promotion) && std::ranges::count(before, concern) == 0) {
      object_to_settings(concern.cause);
    }
  }
  return remarks;
}

}  // namespace efm::readiness
