#include "readiness/unit_checks.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "host/process/process.h"
#include "postgres/control/programs.h"

namespace efm::readiness {
namespace {

// Debian names the unit after the folder /etc/postgresql/VERSION/NAME.
std::string database_unit(const config::DatabaseSettings& database) {
  const config::Path folder = (database.config_dir / "").parent_path();
  if (!database.service_name.empty() || folder.parent_path().parent_path() != "/etc/postgresql") {
    return database.service_name;
  }
  return fmt::format("postgresql@{}-{}", folder.parent_path().filename().string(), folder.filename().string());
}

host::ProcessResult run_in_english(host::Command command, const Subject& subject) {
  command.environment["LC_ALL"] = "C";
  return host::run(command, subject.deadline());
}

// polkit tells only root whether another user may manage a given unit. But reset-failed takes the same permission as a
// restart, and leaves a unit that is active as it is.
std::optional<std::string> why_not_permitted(const Subject& subject) {
  const host::ProcessResult result =
      run_in_english(postgres::systemctl_command(*subject.settings, "reset-failed"), subject);
  const bool is_denied = contains(result.errors, "Access denied") || contains(result.errors, "authentication required");
  return is_denied ? std::optional{result.errors} : std::nullopt;
}

std::optional<std::string> why_not_startable(const Subject& subject, const host::ProcessResult& shown) {
  if (shown.ending == host::Ending::not_started || contains(shown.errors, "Failed to connect to")) {
    return shown.errors;
  }
  for (const char* state : {"not-found", "masked", "bad-setting", "error"}) {
    if (contains(shown.output, fmt::format("LoadState={}\n", state))) {
      return fmt::format("systemd gives its state as {}", state);
    }
  }
  return contains(shown.output, "ActiveState=active\n") && !host::is_root() ? why_not_permitted(subject) : std::nullopt;
}

}  // namespace

Concerns check_unit(const Subject& subject) {
  const NodeName& self = subject.self();
  const std::string unit = database_unit(subject.settings->database);
  if (unit.empty()) {
    return {{.check = check::unit,
             .node = self,
             .cause = fmt::format(
                 "db.service.name is not set on {}, so nothing shows whether PostgreSQL starts at boot.", self),
             .cure = "Set it, or make sure that only the agent starts PostgreSQL.",
             .is_advice = true}};
  }
  const host::ProcessResult shown = run_in_english(
      {.arguments = {"systemctl", "show", "--property=LoadState,ActiveState,UnitFileState,ExecStartPre", "--", unit}},
      subject);
  const bool is_used = !subject.settings->database.service_name.empty();
  if (const auto reason = is_used ? why_not_startable(subject, shown) : std::nullopt) {
    return {{.check = check::unit,
             .node = self,
             .cause = fmt::format("The agent on {} could not start the unit {}: {}", self, unit, quote(*reason)),
             .cure = "Correct db.service.name, and have polkit allow the agent's user every verb on that unit.",
             .spoils_return = true}};
  }
  if (!shown.succeeded()) {
    return {{.check = check::unit,
             .node = self,
             .cause = fmt::format("The unit {} on {} was not checked: {}", unit, self, quote(shown.describe())),
             .cure = "Check db.service.name.",
             .is_advice = true}};
  }
  if (contains(shown.output, "UnitFileState=enabled") && !contains(shown.output, "start-gate")) {
    return {{.check = check::unit,
             .node = self,
             .cause = fmt::format(
                 "{} on {} starts at boot and has no gate, so a replaced primary would start writable.", unit, self),
             .cure = "Install the drop-in efm-gate.conf, as efm-agent(8) shows."}};
  }
  return {};
}

}  // namespace efm::readiness
