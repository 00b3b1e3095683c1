#include "efmctl/doctor/host_checks.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/capability.h>
#include <net/if.h>
#include <sys/socket.h>
#include <unistd.h>

#include "api/unix_socket.h"
#include "host/clock.h"
#include "host/error.h"
#include "host/files.h"
#include "host/process.h"
#include "mesh/tls.h"

namespace efm::ctl {
namespace {

constexpr std::chrono::days certificate_notice{30};
constexpr Duration max_unit_query_time = std::chrono::seconds{10};

std::optional<ucred> find_agent_process(const config::Settings& settings) {
  const host::Descriptor socket = api::open_unix_socket();
  ucred agent{};
  socklen_t size = sizeof agent;
  if (api::connect_unix_socket(socket.get(), settings.control_socket()) != 0 ||
      ::getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &agent, &size) != 0) {
    return std::nullopt;
  }
  return agent;
}

void examine_hooks(const config::Settings& settings, const std::optional<host::Account>& agent, Findings& findings) {
  const config::ScriptSettings& scripts = settings.scripts;
  const host::ActingAs acting{agent};
  for (const config::CommandLine& hook :
       {scripts.fence, scripts.post_promotion, scripts.remote_pre_promotion, scripts.remote_post_promotion,
        scripts.database_failure, scripts.primary_isolated, scripts.resumed, scripts.load_balancer_attach,
        scripts.load_balancer_detach, settings.custom_monitor.script, settings.notification.script,
        settings.database.password.script}) {
    if (hook.empty()) {
      continue;
    }
    const int error = ::faccessat(AT_FDCWD, hook[0].c_str(), X_OK, AT_EACCESS) == 0 ? 0 : errno;
    if (error != 0 || !std::filesystem::is_regular_file(hook[0])) {
      findings.problem(
          fmt::format("The hook {} cannot run: {}.", hook[0], host::error_text(error != 0 ? error : EISDIR)),
          "Install it, and let the agent's user execute it.");
    }
  }
}

bool may_manage_addresses(pid_t agent) {
  constexpr std::string_view field = "CapEff:";
  constexpr std::uint64_t needed = (1U << CAP_NET_ADMIN) | (1U << CAP_NET_RAW);
  const std::string status = host::read_file(fmt::format("/proc/{}/status", agent));
  return (std::stoull(status.substr(status.find(field) + field.size()), nullptr, 16) & needed) == needed;
}

void examine_virtual_ip(const config::Settings& settings, const std::optional<ucred>& agent, Findings& findings) {
  const config::VirtualIpSettings& vip = settings.virtual_ip;
  if (vip.address.empty() || !settings.hosts_database()) {
    return;
  }
  if (::if_nametoindex(vip.interface.c_str()) == 0) {
    findings.problem(fmt::format("This host has no interface {}.", vip.interface), "Correct virtual.ip.interface.");
  }
  if (agent && !may_manage_addresses(agent->pid)) {
    findings.problem("The agent lacks CAP_NET_ADMIN or CAP_NET_RAW, so it cannot take the virtual IP.",
                     "Start it through efm-agent@.service, or as root.");
  }
}

void examine_certificate(const config::Settings& settings, Findings& findings) {
  try {
    const config::TlsSettings& tls = settings.tls;
    const WallTime expiry = mesh::load_tls({tls.ca_file, tls.cert_file, tls.key_file}, settings.node.name).expiry;
    if (expiry < host::wall_now() + certificate_notice) {
      findings.problem(fmt::format("{} or its issuer expires at {}.", tls.cert_file.string(), host::to_iso8601(expiry)),
                       "Make a new one with efmctl make-certs, and run efmctl reload.");
    }
  } catch (const std::runtime_error& error) {
    findings.problem(error.what(), "Mend that. If it is only a matter of permission, run this as the agent's user.");
  }
}

// Debian names the unit after the folder /etc/postgresql/VERSION/NAME.
std::string database_unit(const config::DatabaseSettings& database) {
  const config::Path folder = (database.config_dir / "").parent_path();
  if (!database.service_name.empty() || folder.parent_path().parent_path() != "/etc/postgresql") {
    return database.service_name;
  }
  return fmt::format("postgresql@{}-{}", folder.parent_path().filename().string(), folder.filename().string());
}

void examine_unit(const config::Settings& settings, Findings& findings) {
  const std::string unit = database_unit(settings.database);
  if (unit.empty()) {
    findings.warn("db.service.name is not set, so nothing shows whether PostgreSQL starts at boot.",
                  "Set it, or make sure that only the agent starts PostgreSQL.");
    return;
  }
  const host::ProcessResult shown =
      host::run({.arguments = {"systemctl", "show", "--property=UnitFileState,ExecStartPre", "--", unit}},
                host::Deadline{max_unit_query_time});
  if (!shown.succeeded()) {
    findings.warn(fmt::format("The unit {} was not checked: {}", unit, shown.describe()), "Check db.service.name.");
  } else if (shown.output.find("UnitFileState=enabled") != std::string::npos &&
             shown.output.find("start-gate") == std::string::npos) {
    findings.problem(
        fmt::format("{} starts at boot and has no gate, so a replaced primary would start writable.", unit),
        "Install the drop-in efm-gate.conf, as efm-agent(8) shows.");
  }
}

}  // namespace

void examine_host(const config::Settings& settings, Findings& findings) {
  const std::optional<ucred> agent = find_agent_process(settings);
  examine_hooks(settings, agent ? host::find_account(agent->uid) : std::nullopt, findings);
  examine_virtual_ip(settings, agent, findings);
  examine_certificate(settings, findings);
  if (settings.hosts_database()) {
    examine_unit(settings, findings);
  }
}

}  // namespace efm::ctl
