#include "efmctl/doctor/preflight.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <grp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <stdexcept>

#include "config/properties/loader.h"
#include "core/base/text.h"
#include "efmctl/agent_user.h"
#include "efmctl/doctor/checked_server.h"
#include "efmctl/doctor/findings.h"
#include "efmctl/doctor/host_checks.h"
#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "host/net/ping.h"
#include "host/net/resolver.h"
#include "host/net/tcp_probe.h"
#include "host/process/process.h"
#include "host/text.h"
#include "postgres/client/login.h"
#include "readiness/examination.h"
#include "readiness/host_checks.h"

namespace efm::ctl {
namespace {

constexpr Duration max_knock_time = std::chrono::seconds{3};

host::Account user_to_try(const config::Settings& settings) {
  if (const std::optional<std::string> name = unit_user(settings)) {
    if (auto account = account_under_unit(*name)) {
      return *account;
    }
    throw std::runtime_error(
        fmt::format("efm-agent@{}.service would run as {}, and there is no such user. efm-agent(8) shows the drop-in "
                    "that names another.",
                    settings.cluster, *name));
  }
  return host::is_root() ? agent_user(settings).value_or(host::current_account()) : host::current_account();
}

// Wholly, so that hooks, password files and polkit meet the same user as they will under the agent.
void become(const host::Account& user) {
  if (user.uid == ::geteuid()) {
    return;
  }
  if (!host::is_root()) {
    throw std::runtime_error(fmt::format("the agent will run as {}. Run this with sudo.", user.name));
  }
  if (::setgroups(user.groups.size(), user.groups.data()) != 0 || ::setgid(user.gid) != 0 || ::setuid(user.uid) != 0 ||
      ::chdir("/") != 0) {
    host::throw_errno("cannot become the user {}", user.name);
  }
  ::setenv("HOME", user.home.c_str(), 1);
  ::setenv("USER", user.name.c_str(), 1);
  ::setenv("LOGNAME", user.name.c_str(), 1);
  ::unsetenv("PGPASSWORD");
  ::unsetenv("PGPASSFILE");
}

void try_ping_server(const config::Settings& settings, Findings& findings) {
  const std::string& server = settings.failover.ping_server;
  if (server.empty() || !settings.hosts_database()) {
    return;
  }
  const host::PingResult ping = host::ping(server, host::Deadline{max_knock_time});
  if (ping.answer == host::PingAnswer::silent) {
    findings.problem(fmt::format("This node would not be promoted, because its ping server fails: {}.", ping.detail),
                     "Let that host answer pings, or correct or remove ping.server.ip.");
  } else if (ping.answer == host::PingAnswer::could_not_ping) {
    findings.warn(fmt::format("The ping server was not tried: {}.", ping.detail),
                  "Check ping.server.ip, and run this with sudo.");
  }
}

void try_own_files(const config::Settings& settings, Findings& findings) {
  const config::DirectorySettings& folders = settings.directories;
  const auto try_folder = [&](const char* property, const config::Path& folder) {
    if (const auto reason = why_not_usable(folder)) {
      findings.problem(fmt::format("The agent could not use its {} {}: {}.", property, folder.string(), *reason),
                       fmt::format("Give that folder to the agent's user, or correct or remove {}.", property));
    }
  };
  try_folder("lock.dir", folders.lock);
  try_folder("state.dir", folders.state);
  if (settings.log.file_enabled) {
    try_folder("log.dir", folders.log);
  }
  // EFM, or an agent that root once ran, may have left them.
  for (const config::Path& file : {settings.lock_file(), settings.log_file(), folders.state / "lock",
                                   folders.state / "node", folders.state / "record"}) {
    if (std::error_code hidden;
        std::filesystem::exists(file, hidden) && ::faccessat(AT_FDCWD, file.c_str(), R_OK | W_OK, AT_EACCESS) != 0) {
      findings.problem(fmt::format("The agent could not open {}: {}.", file.string(), host::error_text(errno)),
                       "Give it to the agent's user or, if it is EFM's, choose another folder.");
    }
  }
  const config::Path& nodes = settings.files.nodes;
  const bool is_own = host::is_root() || host::owner_of(nodes).uid == ::geteuid();
  if (!settings.node.stable_nodes_file && (!is_own || why_not_usable(nodes.parent_path()))) {
    findings.warn(fmt::format("The agent may not be able to keep {} up to date.", nodes.string()),
                  "Give the file to the agent's user and let it write in the folder, or set stable.nodes.file=true.");
  }
}

// The port is not tried, since EFM has it.
void try_bind_address(const config::Settings& settings, Findings& findings) {
  try {
    const host::IpAddress address = host::resolve(settings.node.bind.host, host::Deadline{max_knock_time}).front();
    const host::Descriptor socket{::socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0)};
    if (!socket || ::bind(socket.get(), address.socket_address(), address.socket_address_size()) != 0) {
      host::throw_errno("cannot listen on {}", address.to_string());
    }
  } catch (const std::runtime_error& error) {
    findings.problem(fmt::format("The agent would not start: {}.", error.what()),
                     "Set bind.address to an address of this host.");
  }
}

void judge_membership(const config::Settings& settings, Findings& findings) {
  if (settings.peers.empty()) {
    findings.problem(fmt::format("{} names no other node, so this agent would found a cluster of its own.",
                                 settings.files.nodes.string()),
                     "List every node in it, as ADDRESS:PORT.");
  } else if (settings.peers.size() == 1) {
    findings.warn("The nodes file names one other node, and two agents cannot replace a dead node.",
                  "List every node in it, and add a witness if there are only two.");
  }
  if (settings.cluster_has_database() && !settings.failover.auto_failover) {
    findings.warn("auto.failover is false, so the agents would only tell you of a failure.",
                  "Set it to true on every node, unless you promote by hand.");
  }
}

// Gives the nodes whose databases take this agent's login, and whether each is in recovery.
std::map<NodeName, bool> try_logins(const config::Settings& settings, Findings& findings) {
  std::map<NodeName, bool> in_recovery;
  postgres::Login login{std::make_shared<const config::Settings>(settings)};
  const auto log_in = [&](const NodeName& node) {
    try {
      CheckedServer server{node, login.connect(node, host::Deadline{max_question_time})};
      in_recovery[node] = server.value("SELECT pg_is_in_recovery()") == "t";
    } catch (const std::runtime_error& error) {
      findings.problem(fmt::format("The agent could not log in to the database on {}: {}", node, error.what()),
                       "Check that it runs, its pg_hba.conf, and the password. EFM's encrypted password cannot be "
                       "read: replace it with the output of efmctl encrypt.");
    }
  };
  if (settings.hosts_database()) {
    log_in(settings.node.name);
  }
  for (const config::Endpoint& peer : settings.peers) {
    if (host::probe_tcp(peer.host, settings.database.port, host::Deadline{max_knock_time}).door == host::Door::open) {
      log_in(peer.host);
    } else {
      findings.warn(fmt::format("No database answers on {}, port {}.", peer.host, settings.database.port),
                    "That is right for a witness. Otherwise start the server there, or open the firewall.");
    }
  }
  const auto primaries = std::ranges::count_if(in_recovery, [](const auto& each) { return !each.second; });
  if (primaries != 1 && !in_recovery.empty()) {
    findings.problem(fmt::format("{} of the databases that answer are primaries.", primaries),
                     "The agents take over a cluster with exactly one. See that it runs, and is in the nodes file.");
  }
  return in_recovery;
}

// The checks that the agent will make of its own host, less those that go by its capabilities or its state.
void run_agents_checks(const config::Settings& settings, const std::map<NodeName, bool>& in_recovery,
                       Findings& findings) {
  const NodeName& self = settings.node.name;
  core::Checklist checklist{.nodes = {self}, .is_running = in_recovery.contains(self)};
  for (const config::Endpoint& peer : settings.peers) {
    checklist.nodes.insert(peer.host);
  }
  checklist.probing = checklist.nodes;
  for (const auto& [node, is_standby] : in_recovery) {
    checklist.databases.insert(node);
    checklist.primary = is_standby ? checklist.primary : node;
    checklist.in_recovery = checklist.in_recovery || (node == self && is_standby);
  }
  const readiness::Subject subject{.settings = std::make_shared<config::Settings>(settings), .checklist = checklist};
  readiness::Concerns concerns = readiness::make_local_examination()->run(subject).concerns;
  std::erase_if(concerns, [](const core::Concern& concern) {
    return concern.check == core::check::privileges || concern.check == core::check::state_folder;
  });
  findings.add(concerns);
}

// The unit in whose control group the server of db.data.dir runs; empty if there is none.
std::string unit_around_server(const config::Settings& settings, Findings& findings) {
  try {
    const config::Path file = settings.database.data_dir / "postmaster.pid";
    const std::vector<std::string> words = host::split_words(host::read_file(file));
    const pid_t pid = to_number<pid_t>(words.empty() ? "" : words.front()).value_or(0);
    const std::string groups = host::read_file(fmt::format("/proc/{}/cgroup", pid));
    for (const std::string_view line : split_at('\n', groups)) {
      if (line.ends_with(".service")) {
        return config::Path{line}.filename();
      }
    }
  } catch (const std::runtime_error& error) {
    findings.problem(fmt::format("No server seems to run in db.data.dir: {}.", error.what()),
                     "Start it, or set db.data.dir to what SHOW data_directory says.");
  }
  return {};
}

// Its units are edb-efm-5.0.service or efm-3.9.service, and copies of those for further clusters.
bool is_unit_of_efm(std::string_view unit) {
  return contains(unit, "efm") && !unit.starts_with("efm-agent@");
}

std::string show_unit(const std::string& unit, const std::string& properties) {
  const host::Command command{.arguments = {"systemctl", "show", "--value", "--property=" + properties, "--", unit}};
  const host::ProcessResult result = host::run(command, host::Deadline{max_question_time});
  return result.succeeded() ? result.output : "";
}

void look_for_ties_to_efm(const config::Settings& settings, Findings& findings) {
  const std::string around = unit_around_server(settings, findings);
  const std::string& named = settings.database.service_name;
  if (is_unit_of_efm(around) && !around.starts_with("postgresql") && around != named && around != named + ".service") {
    if (const std::string mode = show_unit(around, "KillMode"); !contains(mode, "process") && !contains(mode, "none")) {
      findings.problem(fmt::format("PostgreSQL runs inside {}, so stopping EFM would stop the database.", around),
                       "Give that unit a drop-in with KillMode=process, and run systemctl daemon-reload.");
    }
  }
  const std::string& unit = named.empty() ? around : named;
  for (const std::string& other : host::split_words(unit.empty() ? "" : show_unit(unit, "BindsTo,Requires,PartOf"))) {
    if (is_unit_of_efm(other) && other.ends_with(".service")) {
      findings.problem(
          fmt::format("{} is bound to {} (Eager Failover), so stopping EFM would stop the database.", unit, other),
          fmt::format("Remove that line with systemctl edit {}, and run systemctl daemon-reload.", unit));
    }
  }
}

void try_host(const config::Settings& settings, Findings& findings) {
  try_own_files(settings, findings);
  try_bind_address(settings, findings);
  examine_certificate(settings, findings);
  judge_membership(settings, findings);
  const auto in_recovery =
      settings.cluster_has_database() ? try_logins(settings, findings) : std::map<NodeName, bool>{};
  if (const auto fault = readiness::why_wrong_user(settings)) {
    // Every further check would only fail for the same reason.
    findings.problem(*fault, readiness::cure_for_wrong_user);
    return;
  }
  run_agents_checks(settings, in_recovery, findings);
  if (settings.hosts_database()) {
    look_for_ties_to_efm(settings, findings);
  }
}

}  // namespace

Exit preflight(const Arguments& arguments, const Console& console) {
  const config::Loaded loaded = config::load(arguments.cluster());
  const config::Settings& settings = loaded.settings;
  console.report(loaded.diagnostics);
  if (!loaded.ok()) {
    console.say("The agent would not start.");
    return Exit::failure;
  }
  Findings findings;
  // The unit gives the agent the right to ping, which this process is about to lose.
  try_ping_server(settings, findings);
  const host::Account user = user_to_try(settings);
  become(user);
  for (const config::Diagnostic& error : config::load(settings.files.properties.string()).diagnostics.errors) {
    findings.problem(to_string(error), fmt::format("Let {} read it.", user.name));
  }
  if (std::error_code hidden; std::filesystem::exists(settings.files.nodes, hidden)) {
    try_host(settings, findings);
  }

  print_findings(findings, console);
  const char* duty = settings.hosts_database() ? "protect this database" : "take part in the cluster";
  console.say(
      findings.problems.empty()
          ? fmt::format("As the user {}, the agent would start and {}.", user.name, duty)
          : fmt::format("As the user {}, the agent is not ready to {}. Mend the problems first.", user.name, duty));
  console.say(fmt::format("Problems: {}. Warnings: {}.", findings.problems.size(), findings.warnings.size()));
  return exit_by(findings.problems.empty());
}

}  // namespace efm::ctl
