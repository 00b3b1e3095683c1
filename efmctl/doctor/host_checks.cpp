#include "efmctl/doctor/host_checks.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include "api/unix_socket.h"
#include "host/files/files.h"
#include "host/loop/clock.h"
#include "mesh/expiry.h"
#include "mesh/tls.h"
#include "readiness/examination.h"
#include "readiness/host_checks.h"

namespace efm::ctl {
namespace {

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

// The file may have changed since the agent read it.
void examine_unloaded_settings(const config::Settings& settings, const ucred& agent, Findings& findings) {
  readiness::Concerns concerns;
  readiness::attempt(core::check::client_link, settings.node.name, concerns,
                     [&] { readiness::check_links(settings, concerns); });
  const host::ActingAs acting{host::find_account(agent.uid)};
  readiness::check_hooks(settings, concerns);
  findings.add(concerns);
}

// The agent's own checks of its host and its server, less those of what only a running agent has.
void examine_in_place_of_agent(const config::Settings& settings, Findings& findings) {
  const NodeSet self{settings.node.name};
  const readiness::Subject subject{.settings = std::make_shared<config::Settings>(settings),
                                   .checklist = {.nodes = self, .databases = self, .is_running = true}};
  readiness::Concerns concerns = readiness::make_local_examination()->run(subject).concerns;
  std::erase_if(concerns, [](const core::Concern& concern) {
    return concern.check == core::check::privileges || concern.check == core::check::state_folder;
  });
  findings.add(concerns);
}

}  // namespace

void examine_certificate(const config::Settings& settings, Findings& findings) {
  try {
    const config::TlsSettings& tls = settings.tls;
    const WallTime expiry = mesh::load_tls({tls.ca_file, tls.cert_file, tls.key_file}, settings.node.name).expiry;
    if (expiry < host::wall_now() + mesh::expiry_notice) {
      findings.problem(fmt::format("{} or its issuer expires at {}.", tls.cert_file.string(), host::to_iso8601(expiry)),
                       "Make a new one with efmctl make-certs, and run efmctl reload.");
    }
  } catch (const std::runtime_error& error) {
    findings.problem(error.what(), "Mend that. If it is only a matter of permission, run this as the agent's user.");
  }
}

void examine_host(const config::Settings& settings, Findings& findings) {
  if (const std::optional<ucred> agent = find_agent_process(settings)) {
    examine_unloaded_settings(settings, *agent, findings);
  } else {
    examine_in_place_of_agent(settings, findings);
  }
  examine_certificate(settings, findings);
}

}  // namespace efm::ctl
