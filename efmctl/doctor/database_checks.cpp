#include "efmctl/doctor/database_checks.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "efmctl/doctor/guard_checks.h"
#include "efmctl/doctor/logical_slot_checks.h"
#include "host/resolver.h"
#include "postgres/login.h"

namespace efm::ctl {
namespace {

constexpr std::size_t senders_for_a_clone = 3;

// A standby that has less of one of these than its primary stops replaying.
constexpr std::array shared_limits{"max_connections", "max_locks_per_transaction", "max_prepared_transactions",
                                   "max_wal_senders", "max_worker_processes"};

constexpr const char* missing_rights_query = R"(
  SELECT format('ALTER ROLE %I REPLICATION;', rolname) FROM pg_roles
  WHERE rolname = current_user AND NOT (rolreplication OR rolsuper)
  UNION ALL
  SELECT format('GRANT %I TO %I;', rolname, current_user) FROM pg_roles
  WHERE rolname IN ('pg_read_all_settings', 'pg_read_all_stats', 'pg_checkpoint') AND NOT pg_has_role(oid, 'USAGE')
  UNION ALL
  SELECT format('GRANT EXECUTE ON FUNCTION %s TO %I;', name, current_user)
  FROM unnest(ARRAY['pg_ls_dir(text, boolean, boolean)', 'pg_stat_file(text, boolean)', 'pg_read_binary_file(text)',
                    'pg_read_binary_file(text, bigint, bigint, boolean)']) AS name
  WHERE $1 AND NOT has_function_privilege(name, 'EXECUTE'))";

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

class DatabaseExamination {
 public:
  DatabaseExamination(const config::Settings& settings, const Topology& topology, Findings& findings)
      : settings_{settings}, topology_{topology}, findings_{findings}, streaming_roles_{settings.database.user} {}

  NodeSet run() {
    postgres::Login login{std::make_shared<const config::Settings>(settings_)};
    for (const NodeName& node : topology_.databases) {
      attempt(node, [&] { admit({node, login.connect(node, host::Deadline{max_question_time})}); });
    }
    for (Patient& patient : patients_) {
      attempt(patient.node, [&] {
        examine_rights(patient);
        examine_settings(patient);
        examine_slots(patient);
        examine_access(patient);
        guards_[patient.node] = examine_guard(patient, findings_);
        logical_slots_[patient.node] = examine_logical_slots(patient, findings_);
      });
    }
    compare_logical_slots();
    return compare_guards();
  }

 private:
  void attempt(const NodeName& node, const std::function<void()>& step) {
    try {
      step();
    } catch (const std::runtime_error& error) {
      findings_.problem(fmt::format("The database on {} cannot be examined from here: {}", node, error.what()),
                        "See that it runs, and check its listen_addresses, its pg_hba.conf and the password.");
    }
  }

  void admit(Patient patient) {
    for (const postgres::Row& row : patient.ask("SELECT name, setting FROM pg_settings")) {
      patient.settings[row[0]] = row[1];
    }
    // After a failover, any node may have to let these in.
    for (const postgres::Row& row : patient.ask("SELECT usename FROM pg_stat_replication WHERE usename IS NOT NULL "
                                                "AND pid NOT IN (SELECT pid FROM pg_stat_activity WHERE datid > 0)")) {
      streaming_roles_.insert(row[0]);
    }
    patients_.push_back(std::move(patient));
  }

  // Roles are replicated, so one server speaks for all.
  void examine_rights(Patient& patient) {
    if (&patient != &patients_.front()) {
      return;
    }
    for (const postgres::Row& row : patient.ask(missing_rights_query, {settings_.rejoin.auto_rewind ? "t" : "f"})) {
      findings_.problem(fmt::format("The role {} lacks a right.", settings_.database.user),
                        "On the primary: " + row[0]);
    }
  }

  void examine_settings(const Patient& patient) {
    const auto& values = patient.settings;
    if (values.at("wal_log_hints") != "on" && values.at("data_checksums") != "on") {
      (settings_.rejoin.auto_rewind ? findings_.problems : findings_.warnings)
          .push_back({fmt::format("{} could not be rewound after a failover.", patient.node),
                      "Set wal_log_hints = on, and restart it."});
    }
    for (const auto& [name, wanted] : {std::pair{"hot_standby", "on"}, {"recovery_target_timeline", "latest"}}) {
      if (values.at(name) != wanted) {
        findings_.problem(fmt::format("{} is {} on {}.", name, values.at(name), patient.node),
                          fmt::format("Set it to {}, and restart the server.", wanted));
      }
    }
    for (const char* name : shared_limits) {
      const Patient& highest =
          *std::ranges::max_element(patients_, {}, [&](const Patient& p) { return p.number(name); });
      if (patient.number(name) < highest.number(name)) {
        findings_.problem(fmt::format("{} is {} on {} and {} on {}, which it could not follow.", name,
                                      patient.number(name), patient.node, highest.number(name), highest.node),
                          "Give it the same value on every node. Raise it on the standbys first.");
      }
    }
    require_at_least(patient, "max_wal_senders", topology_.databases.size() - 1 + senders_for_a_clone);
  }

  void examine_slots(Patient& patient) {
    std::size_t others = 0;
    for (const postgres::Row& row : patient.ask("SELECT slot_name, slot_type, wal_status FROM pg_replication_slots")) {
      others += row[0].starts_with("efm_") ? 0 : 1;
      if (row[1] == "physical" && row[2] == "lost") {
        findings_.warn(fmt::format("The slot {} on {} has lost its WAL.", row[0], patient.node),
                       "Drop it, and clone the standby that it was for.");
      }
    }
    require_at_least(patient, "max_replication_slots",
                     others + (settings_.slots.enabled ? topology_.databases.size() : 0));
  }

  void compare_logical_slots() {
    const std::set<std::string> wanted = logical_slots_[topology_.primary].to_copy;
    for (const Patient& patient : patients_) {
      if (patient.node != topology_.primary && logical_slots_.contains(patient.node)) {
        examine_slot_copies(patient, logical_slots_.at(patient.node), wanted, findings_);
      }
    }
  }

  // Returns the nodes whose guard is armed.
  NodeSet compare_guards() {
    const bool is_used =
        std::ranges::any_of(guards_, [](const auto& guard) { return guard.second != GuardCondition::absent; });
    NodeSet armed;
    for (const auto& [node, condition] : guards_) {
      if (condition == GuardCondition::armed) {
        armed.insert(node);
      } else if (condition == GuardCondition::absent && is_used) {
        findings_.warn(fmt::format("Other servers load the commit guard, and the one on {} does not.", node),
                       "Install it there, add efm_guard to shared_preload_libraries, and restart the server.");
      }
    }
    return armed;
  }

  void require_at_least(const Patient& patient, const std::string& name, std::size_t least) {
    if (patient.number(name) < least) {
      findings_.problem(fmt::format("{} is {} on {}.", name, patient.number(name), patient.node),
                        fmt::format("Raise it to {} or more, and restart the server.", least));
    }
  }

  void examine_access(Patient& patient) {
    if (patient.ask("SELECT has_table_privilege('pg_hba_file_rules', 'SELECT') AND "
                    "has_function_privilege('pg_hba_file_rules()', 'EXECUTE')")[0][0] != "t") {
      findings_.warn(fmt::format("pg_hba.conf on {} was not checked, because the role may not read it.", patient.node),
                     fmt::format("On the primary: GRANT SELECT ON pg_hba_file_rules TO {0}; "
                                 "GRANT EXECUTE ON FUNCTION pg_hba_file_rules() TO {0};",
                                 patient.value("SELECT quote_ident(current_user)")));
      return;
    }
    for (const postgres::Row& row : patient.ask("SELECT line_number, error FROM pg_hba_file_rules WHERE error <> ''")) {
      findings_.problem(fmt::format("Line {} of pg_hba.conf on {} is faulty: {}.", row[0], patient.node, row[1]),
                        "Correct it: the server would not start again.");
    }
    for (const NodeName& client : topology_.nodes) {
      if (client == patient.node) {
        continue;
      }
      require_rule(patient, client, settings_.database.user, settings_.database.name);
      if (topology_.databases.contains(client)) {
        for (const std::string& role : streaming_roles_) {
          require_rule(patient, client, role, "");
        }
      }
    }
  }

  void require_rule(Patient& patient, const NodeName& client, const std::string& role, const std::string& database) {
    const host::IpAddress address = host::resolve(client, host::Deadline{max_question_time}).front();
    const postgres::Rows rule = patient.ask(first_rule_query, {address.to_string(), role, database});
    if (rule.empty() || rule[0][0] == "reject") {
      const std::string target = database.empty() ? "replication" : database;
      findings_.problem(
          fmt::format("pg_hba.conf on {} does not admit {} from {} to {}.", patient.node, role, client, target),
          fmt::format("Add this above any rule that rejects it, and reload: host {} {} {}/{} scram-sha-256", target,
                      role, address.to_string(), address.is_v6() ? 128 : 32));
    }
  }

  const config::Settings& settings_;
  const Topology& topology_;
  Findings& findings_;
  std::vector<Patient> patients_;
  std::set<std::string> streaming_roles_;
  std::map<NodeName, GuardCondition> guards_;
  std::map<NodeName, LogicalSlots> logical_slots_;
};

}  // namespace

NodeSet examine_databases(const config::Settings& settings, const Topology& topology, Findings& findings) {
  return DatabaseExamination{settings, topology, findings}.run();
}

}  // namespace efm::ctl
