#include "efmctl/doctor/guard_checks.h"

#include <fmt/core.h>

#include "postgres/client/guard_connection.h"

namespace efm::ctl {
namespace {

constexpr std::size_t first_version_with_parameter_grants = 15;

// Empty if the role may renew the guard's lease.
std::string missing_guard_grant(CheckedServer& server) {
  const postgres::Rows grant = server.ask(
      server.major_version() >= first_version_with_parameter_grants
          ? "SELECT format('GRANT SET ON PARAMETER efm_guard.visit TO %I;', current_user) "
            "WHERE NOT has_parameter_privilege('efm_guard.visit', 'SET')"
          : "SELECT format('ALTER ROLE %I SUPERUSER;', current_user) WHERE current_setting('is_superuser') = 'off'");
  return grant.empty() ? "" : grant[0][0];
}

}  // namespace

GuardCondition examine_guard(CheckedServer& server, Findings& findings) {
  const std::string shown = server.value("SELECT current_setting('efm_guard.state', true)");
  if (shown.empty()) {
    return GuardCondition::absent;
  }
  const std::optional<core::GuardState> state = postgres::parse_guard_state(shown);
  if (!state) {
    findings.problem(fmt::format("The commit guard on {} is of another version than this program.", server.node),
                     "Install the same version of both, and restart the server.");
    return GuardCondition::inert;
  }
  if (!state->enabled) {
    findings.warn(fmt::format("The emergency switch of the commit guard on {} is thrown.", server.node),
                  "There: ALTER SYSTEM RESET efm_guard.enabled; SELECT pg_reload_conf();");
  }
  const bool is_armed = state->enabled && state->mode != core::GuardMode::unarmed;
  if (const std::string grant = missing_guard_grant(server); !grant.empty()) {
    // An armed guard whose lease nobody can renew holds every commit.
    (is_armed ? findings.problems : findings.warnings)
        .push_back({fmt::format("The agents may not renew the lease of the commit guard on {}.", server.node),
                    "On the primary: " + grant});
  }
  return is_armed ? GuardCondition::armed : GuardCondition::inert;
}

}  // namespace efm::ctl
