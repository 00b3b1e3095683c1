#include "readiness/hba_checks.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

#include "host/files/files.h"
#include "host/net/resolver.h"
#include "readiness/hba_rules.h"

namespace efm::readiness {
namespace {

constexpr std::size_t max_hba_faults = 3;

constexpr const char* hba_grant_query = R"(
  SELECT format('GRANT SELECT ON pg_hba_file_rules TO %1$I; GRANT EXECUTE ON FUNCTION pg_hba_file_rules() TO %1$I;',
                current_user)
  WHERE NOT (has_table_privilege('pg_hba_file_rules', 'SELECT')
             AND has_function_privilege('pg_hba_file_rules()', 'EXECUTE')))";

constexpr const char* membership_query = R"(
  SELECT 1 FROM pg_roles member, pg_roles owner
  WHERE member.rolname = $1 AND owner.rolname = $2 AND pg_has_role(member.oid, owner.oid, 'MEMBER'))";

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

void check_hba_syntax(const Subject& subject, const postgres::Context& context, const std::string& text,
                      Concerns& concerns) {
  if (const postgres::Rows grant = context.query(hba_grant_query); !grant.empty()) {
    concerns.push_back(
        {.check = check::pg_hba,
         .node = subject.self(),
         .cause = "pg_hba.conf is checked only for plain errors, because the role may not read its rules.",
         .cure = "On the primary: " + grant[0][0],
         .is_advice = true});
    return note_hba_faults(subject, evident_hba_faults(text), concerns);
  }
  std::vector<std::string> faults;
  if (context.query("SELECT 1 FROM pg_hba_file_rules LIMIT 1").empty()) {
    faults.emplace_back("it has no rule");
  }
  // The server only warns of a hostssl rule that cannot match.
  for (const postgres::Row& row : context.query("SELECT line_number, error FROM pg_hba_file_rules WHERE error <> '' "
                                                "AND error NOT LIKE '%record cannot match%'")) {
    faults.push_back(fmt::format("line {}: {}", row[0], row[1]));
  }
  note_hba_faults(subject, std::move(faults), concerns);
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

bool awaits_reload(const postgres::Context& context, const std::string& file) {
  struct stat status {};
  {
    const host::ActingAs acting{context.directory().owner()};
    ::stat(file.c_str(), &status);
  }
  const std::string changed_at = fmt::format("{}.{:09}", status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
  return !context.query("SELECT 1 WHERE pg_conf_load_time() < to_timestamp($1)", {changed_at}).empty();
}

// Once the file is in force, the clients' own logins decide: they may come from another address, or use another role.
void check_admission(const Subject& subject, const postgres::Context& context, const std::string& text,
                     bool is_in_force, Concerns& concerns) {
  const auto require = [&](const NodeName& node, const std::string& role, const std::string& database) {
    const auto is_member_of = [&](const std::string& group) {
      return !context.query(membership_query, {role, group}).empty();
    };
    const std::vector<host::IpAddress> addresses = host::resolve_or_recall(node, subject.deadline());
    if (std::ranges::any_of(addresses, [&](const host::IpAddress& address) {
          return may_admit(text, {address, role, database, is_member_of});
        })) {
      return;
    }
    const std::string target = database.empty() ? "replication" : database;
    concerns.push_back(
        {.check = check::pg_hba,
         .node = subject.self(),
         .cause = fmt::format("pg_hba.conf on {} does not admit {} from {} to {}.{}", subject.self(), role, node,
                              target, is_in_force ? "" : " The next reload or promotion puts that edit in force."),
         .cure = fmt::format("Add this above any rule that rejects it, and reload: host {} {} {}/{} scram-sha-256",
                             target, role, addresses.front().to_string(), addresses.front().is_v6() ? 128 : 32),
         .spoils_promotion = !is_in_force});
  };
  const config::DatabaseSettings& database = subject.settings->database;
  for (const NodeName& node : subject.checklist.nodes) {
    if (node == subject.self()) {
      continue;
    }
    if (subject.checklist.probing.contains(node)) {
      require(node, database.user, database.name);
    }
    if (subject.checklist.databases.contains(node)) {
      require(node, streaming_role(subject, context), "");
    }
  }
}

}  // namespace

void check_hba(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
               Concerns& concerns) {
  const std::string& file = server.in_force("hba_file");
  std::optional<std::string> text;
  try {
    text = context.directory().read(file);
  } catch (const std::system_error& error) {
    if (error.code() == std::errc::permission_denied) {
      return note_hba_faults(subject, {error.what()}, concerns);
    }
    throw;
  }
  if (!text) {
    return note_hba_faults(subject, {file + " is missing"}, concerns);
  }
  check_hba_syntax(subject, context, *text, concerns);
  check_admission(subject, context, *text, !awaits_reload(context, file), concerns);
}

}  // namespace efm::readiness
