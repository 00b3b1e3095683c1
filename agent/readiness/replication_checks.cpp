#include "readiness/replication_checks.h"

#include <fmt/core.h>

#include <algorithm>

#include "host/net/resolver.h"
#include "postgres/replication/slots.h"
#include "readiness/configuration_files.h"

namespace efm::readiness {
namespace {

constexpr std::size_t senders_for_a_clone = 3;
constexpr std::size_t max_application_name_bytes = 63;
constexpr std::size_t max_hba_faults = 3;

// Each with whether something fails without it.
constexpr const char* missing_rights_query = R"(
  SELECT format('ALTER ROLE %I REPLICATION;', rolname), true FROM pg_roles
  WHERE rolname = current_user AND NOT (rolreplication OR rolsuper)
  UNION ALL
  SELECT format('GRANT %I TO %I;', rolname, current_user), $2::boolean FROM pg_roles
  WHERE rolname = 'pg_checkpoint' AND NOT pg_has_role(oid, 'USAGE')
  UNION ALL
  SELECT format('GRANT EXECUTE ON FUNCTION %s TO %I;', string_agg(name, ', '), current_user), true
  FROM unnest(ARRAY['pg_ls_dir(text, boolean, boolean)', 'pg_stat_file(text, boolean)', 'pg_read_binary_file(text)',
                    'pg_read_binary_file(text, bigint, bigint, boolean)']) AS name
  WHERE $1 AND NOT has_function_privilege(name, 'EXECUTE') HAVING count(*) > 0)";

constexpr const char* hba_grant_query = R"(
  SELECT format('GRANT SELECT ON pg_hba_file_rules TO %1$I; GRANT EXECUTE ON FUNCTION pg_hba_file_rules() TO %1$I;',
                current_user)
  WHERE NOT (has_table_privilege('pg_hba_file_rules', 'SELECT')
             AND has_function_privilege('pg_hba_file_rules()', 'EXECUTE')))";

// The method of the first rule for the address $1, the role $2 and the database $3, which is empty for replication.
// A rule that names hosts or patterns cannot be judged from here, and is taken to admit.
constexpr const char* first_rule_query = R"(
  SELECT auth_method FROM pg_hba_file_rules
  WHERE error IS NULL AND type LIKE 'host%' AND (type IN ('host', 'hostnogssenc') OR auth_method <> 'reject')
    AND CASE WHEN netmask IS NULL THEN address = 'all' OR (address <> 'samehost' AND auth_method <> 'reject')
             WHEN family(address::inet) <> family($1::inet) THEN false
             ELSE host(address::inet & netmask::inet) = host($1::inet & netmask::inet) END
    AND EXISTS (SELECT FROM unnest(user_name) AS name
                WHERE name IN ('all', $2::text) OR (name LIKE '/%' AND auth_method <> 'reject')
                   OR (name LIKE '+%' AND pg_has_role($2::text::name, to_regrole(quote_ident(substr(name, 2))), 'MEMBER')))
    AND CASE WHEN $3::text = '' THEN 'replication' = ANY (database)
             ELSE database && ARRAY['all', $3::text] OR ($2::text = $3::text AND 'sameuser' = ANY (database)) END
  ORDER BY line_number LIMIT 1)";

void require_at_least(const Subject& subject, const ServerSettings& server, const std::string& name, std::size_t wanted,
                      bool is_fatal, Concerns& concerns) {
  if (server.number(name) < wanted) {
    concerns.push_back({.check = check::settings,
                        .node = subject.self(),
                        .cause = fmt::format("{} is {} on {}, which is too few{}.", name, server.number(name),
                                             subject.self(), is_fatal ? " for the other standbys" : " to spare"),
                        .cure = fmt::format("Raise it to {} or more, and restart the server.", wanted),
                        .spoils_promotion = is_fatal});
  }
}

void check_capacity(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                    Concerns& concerns) {
  const std::size_t followers = std::max<std::size_t>(subject.checklist.databases.size(), 1) - 1;
  require_at_least(subject, server, "max_wal_senders", followers + senders_for_a_clone,
                   server.number("max_wal_senders") < followers, concerns);

  const postgres::Rows slots = context.query("SELECT slot_name FROM pg_replication_slots WHERE NOT temporary");
  const auto others = static_cast<std::size_t>(
      std::ranges::count_if(slots, [](const postgres::Row& row) { return !postgres::is_member_slot(row[0]); }));
  const config::SlotSettings& keeping = subject.settings->slots;
  // Where standbys stream through the DBA's slots, and those are not mirrored, a new primary has yet to make them.
  const std::string& own_slot = server.in_force("primary_slot_name");
  const bool must_make_slots = subject.checklist.in_recovery && !own_slot.empty() &&
                               !postgres::is_member_slot(own_slot) && keeping.mirror_period == Duration{};
  require_at_least(subject, server, "max_replication_slots",
                   others + (keeping.enabled ? followers : 0) + (must_make_slots ? followers : 0),
                   must_make_slots && slots.size() >= server.number("max_replication_slots"), concerns);
}

void check_application_name(const Subject& subject, Concerns& concerns) {
  const std::string& name = subject.settings->database.application_name;
  if (name.size() > max_application_name_bytes ||
      std::ranges::any_of(name, [](char letter) { return letter < ' ' || letter > '~'; })) {
    concerns.push_back({.check = check::settings,
                        .node = subject.self(),
                        .cause = fmt::format("PostgreSQL would shorten or alter the application.name of {}, so that "
                                             "synchronous_standby_names could not name it.",
                                             subject.self()),
                        .cure = fmt::format("Use at most {} ASCII characters.", max_application_name_bytes)});
  }
}

void check_command_line(const Subject& subject, const ServerSettings& server, Concerns& concerns) {
  const bool manages_list = subject.settings->synchronous.mode != config::SynchronousMode::unmanaged;
  for (const std::string name : {"primary_conninfo", "primary_slot_name", "synchronous_standby_names"}) {
    if (server.is_from_command_line(name) && (name != "synchronous_standby_names" || manages_list)) {
      concerns.push_back({.check = check::configuration,
                          .node = subject.self(),
                          .cause = fmt::format("{} is on the command line of the server on {}, where the agent cannot "
                                               "change it.",
                                               name, subject.self()),
                          .cure = "Move it to postgresql.auto.conf, and restart the server.",
                          .spoils_promotion = name != "primary_slot_name",
                          .spoils_return = true});
    }
  }
}

// The role with which the other nodes would stream: they borrow their connection strings from each other.
std::string streaming_role(const Subject& subject, const postgres::Context& context) {
  const core::Checklist& list = subject.checklist;
  const std::string& conninfo = list.upstream.conninfo.empty() ? list.borrowed.conninfo : list.upstream.conninfo;
  if (conninfo.empty()) {
    return subject.settings->database.user;
  }
  const std::string user = postgres::Conninfo::parse(conninfo).get("user");
  return user.empty() ? context.directory().owner().value_or(host::Account{}).name : user;
}

void require_rule(const Subject& subject, const postgres::Context& context, const NodeName& client,
                  const std::string& role, const std::string& database, Concerns& concerns) {
  const host::IpAddress address = host::resolve_or_recall(client, subject.deadline()).front();
  const postgres::Rows rule = context.query(first_rule_query, {address.to_string(), role, database});
  if (rule.empty() || rule[0][0] == "reject") {
    const std::string target = database.empty() ? "replication" : database;
    // The client's own login decides. It may come from another address, or use another role.
    concerns.push_back(
        {.check = check::pg_hba,
         .node = subject.self(),
         .cause =
             fmt::format("pg_hba.conf on {} does not admit {} from {} to {}.", subject.self(), role, client, target),
         .cure = fmt::format("Add this above any rule that rejects it, and reload: host {} {} {}/{} scram-sha-256",
                             target, role, address.to_string(), address.is_v6() ? 128 : 32)});
  }
}

void note_hba_faults(const Subject& subject, std::vector<std::string> faults, Concerns& concerns) {
  faults.resize(std::min(faults.size(), max_hba_faults));
  for (const std::string& fault : faults) {
    concerns.push_back({.check = check::pg_hba,
                        .node = subject.self(),
                        .cause = fmt::format("pg_hba.conf on {} is faulty: {}", subject.self(), quote(fault)),
                        .cure = "Correct it: the server would not start again.",
                        .spoils_return = true});
  }
}

}  // namespace

void check_replication(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                       Concerns& concerns) {
  check_capacity(subject, context, server, concerns);
  check_application_name(subject, concerns);
  check_command_line(subject, server, concerns);
  if (server.in_force("wal_log_hints") != "on" && server.in_force("data_checksums") != "on") {
    concerns.push_back({.check = check::settings,
                        .node = subject.self(),
                        .cause = fmt::format("{} could not be rewound after a failover.", subject.self()),
                        .cure = "Set wal_log_hints = on, and restart it.",
                        .is_advice = !subject.settings->rejoin.auto_rewind});
  }
}

void check_hba(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
               Concerns& concerns) {
  std::optional<std::string> text;
  try {
    text = context.directory().read(server.in_force("hba_file"));
  } catch (const std::system_error& error) {
    if (error.code() == std::errc::permission_denied) {
      return note_hba_faults(subject, {error.what()}, concerns);
    }
    throw;
  }
  if (!text) {
    return note_hba_faults(subject, {server.in_force("hba_file") + " is missing"}, concerns);
  }
  if (const postgres::Rows grant = context.query(hba_grant_query); !grant.empty()) {
    concerns.push_back(
        {.check = check::pg_hba,
         .node = subject.self(),
         .cause = "pg_hba.conf is checked only for plain errors, because the role may not read its rules.",
         .cure = "On the primary: " + grant[0][0],
         .is_advice = true});
    return note_hba_faults(subject, evident_hba_faults(*text), concerns);
  }
  std::vector<std::string> faults;
  // The server only warns of a hostssl rule that cannot match.
  for (const postgres::Row& row : context.query("SELECT line_number, error FROM pg_hba_file_rules WHERE error <> '' "
                                                "AND error NOT LIKE '%record cannot match%'")) {
    faults.push_back(fmt::format("line {}: {}", row[0], row[1]));
  }
  note_hba_faults(subject, std::move(faults), concerns);

  const config::DatabaseSettings& database = subject.settings->database;
  for (const NodeName& client : subject.checklist.nodes) {
    if (client != subject.self()) {
      require_rule(subject, context, client, database.user, database.name, concerns);
    }
    if (client != subject.self() && subject.checklist.databases.contains(client)) {
      require_rule(subject, context, client, streaming_role(subject, context), "", concerns);
    }
  }
}

void check_rights(const Subject& subject, const postgres::Context& context, Concerns& concerns) {
  const config::Settings& settings = *subject.settings;
  const bool needs_checkpoints = settings.synchronous.mode != config::SynchronousMode::unmanaged;
  for (const postgres::Row& row :
       context.query(missing_rights_query, {settings.rejoin.auto_rewind ? "t" : "f", needs_checkpoints ? "t" : "f"})) {
    concerns.push_back({.check = check::rights,
                        .node = subject.self(),
                        .cause = fmt::format("The role {} lacks a right that the agent on {} uses.",
                                             settings.database.user, subject.self()),
                        .cure = "On the primary: " + row[0],
                        .is_advice = row[1] != "t"});
  }
}

}  // namespace efm::readiness
