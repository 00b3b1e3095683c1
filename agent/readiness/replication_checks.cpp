#include "readiness/replication_checks.h"

#include <fmt/core.h>

#include <algorithm>

#include "postgres/replication/slots.h"
#include "readiness/start_checks.h"

namespace efm::readiness {
namespace {

constexpr std::size_t senders_for_a_clone = 3;
constexpr std::size_t max_application_name_bytes = 63;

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
  if (const std::uint64_t next = server.next_number("max_replication_slots"); next < slots.size()) {
    concerns.push_back(no_restart(
        subject.self(), fmt::format("max_replication_slots would be {}, and it has {} slots", next, slots.size()),
        fmt::format("Set it to {} or more.", server.number("max_replication_slots"))));
  }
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
