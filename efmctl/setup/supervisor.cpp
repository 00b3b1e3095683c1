#include "efmctl/setup/supervisor.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "api/unix_socket.h"
#include "config/properties/loader.h"
#include "core/base/text.h"
#include "efmctl/agent_user.h"
#include "efmctl/setup/detached_agent.h"
#include "host/files/files.h"
#include "host/process/process.h"
#include "host/text.h"
#include "postgres/observe/postmaster.h"

namespace efm::ctl::setup {
namespace {

namespace fs = std::filesystem;

// A restart of PostgreSQL waits for a checkpoint.
constexpr Duration max_systemctl_time = std::chrono::hours{1};
constexpr const char* polkit_rules_folder = "/etc/polkit-1/rules.d";

// Fit for a unit's name, and for a string in a polkit rule, without any escaping.
bool is_plain_name(std::string_view name) {
  return !name.empty() &&
         to_lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_.@-") == std::string::npos;
}

// Empty if systemd does not say.
std::string unit_property(const std::string& unit, const std::string& name) {
  const host::Command command{
      .arguments = {"systemctl", "show", "--value", "--property", name, "--", unit + ".service"}};
  return std::string{host::trim(host::run(command, host::Deadline{std::chrono::seconds{30}}).output)};
}

bool is_loaded(const std::string& unit) {
  return is_plain_name(unit) && unit_property(unit, "LoadState") == "loaded";
}

std::string agent_unit(const std::string& cluster) {
  return "efm-agent@" + cluster;
}

Path drop_in(const std::string& unit, const std::string& name) {
  return Path{"/etc/systemd/system"} / (unit + ".service.d") / name;
}

// A server that was started by hand is in the control group of some other unit, of which it is not the main process.
std::string unit_of_running_server(const Path& data_dir) {
  if (!fs::exists(data_dir)) {
    return {};
  }
  const auto postmaster = postgres::PostmasterTracker{}.find({data_dir, host::owner_of(data_dir)});
  if (!postmaster) {
    return {};
  }
  const std::string pid = std::to_string(postmaster->pid_file.pid);
  const std::string groups = host::read_file(fmt::format("/proc/{}/cgroup", pid));
  for (const std::string_view line : split_at('\n', groups)) {
    std::string unit = Path{line}.stem();
    if (line.ends_with(".service") && is_plain_name(unit) && unit_property(unit, "MainPID") == pid) {
      return unit;
    }
  }
  return {};
}

// Red Hat's units, and those of the PostgreSQL project's RPMs, name their data directory in PGDATA.
bool has_pgdata(const std::string& unit, const Path& data_dir) {
  constexpr std::string_view prefix = "PGDATA=";
  return std::ranges::any_of(host::split_words(unit_property(unit, "Environment")), [&](const std::string& word) {
    return word.starts_with(prefix) && Path{word.substr(prefix.size())} / "" == data_dir / "";
  });
}

std::string gate_text(const std::string& cluster) {
  constexpr std::string_view placeholder = "CLUSTER";
  std::string text = host::read_file(fs::read_symlink("/proc/self/exe").parent_path() / "../share/efm/efm-gate.conf");
  for (std::size_t at = text.find(placeholder); at != std::string::npos;
       at = text.find(placeholder, at + cluster.size())) {
    text.replace(at, placeholder.size(), cluster);
  }
  return text;
}

std::string polkit_rule(const std::string& user, const std::string& unit) {
  return fmt::format(
      "polkit.addRule(function (action, subject) {{\n"
      "  if (action.id == \"org.freedesktop.systemd1.manage-units\" && subject.user == \"{}\" &&\n"
      "      action.lookup(\"unit\") == \"{}.service\") return polkit.Result.YES;\n"
      "}});\n",
      user, unit);
}

// A file that is there stays as it is.
void plan_system_file(const std::string& purpose, const Path& file, const std::string& text, Procedure& procedure) {
  if (fs::exists(file)) {
    return;
  }
  procedure.add(fmt::format("{}, in {}", purpose, file.string()), [=] {
    host::make_directories(file.parent_path(), {.mode = 0755});
    host::write_file_durably(file, text, {.mode = 0644});
  });
}

void provide_agent_folders(const Node& node) {
  const config::DirectorySettings& folders = node.settings.directories;
  provide_folder(folders.lock, 0755, node.owner);
  provide_folder(folders.log, 0755, node.owner);
  provide_folder(folders.state, 0711, node.owner);
}

void start_agent_unit(const Node& node) {
  const std::string unit = agent_unit(node.settings.cluster);
  provide_agent_folders(node);
  run_systemctl("daemon-reload", "");
  try {
    run_systemctl("start", unit);
  } catch (const std::runtime_error&) {
    // It would be started again and again.
    run_systemctl("stop", unit);
    throw std::runtime_error(fmt::format("the agent did not start. journalctl -u {} says why.", unit));
  }
  run_systemctl("enable", unit);
}

}  // namespace

bool uses_systemd(const config::FileSettings& files) {
  const std::string cluster = files.properties.stem();
  if (!fs::exists("/run/systemd/system") || files.properties != config::locate_files(cluster).properties ||
      !is_loaded(agent_unit(cluster))) {
    return false;
  }
  if (!host::is_root()) {
    throw std::runtime_error("only root can set up systemd's units. Run this with sudo.");
  }
  return true;
}

std::string find_server_unit(const Path& data_dir, const Path& config_dir, const std::string& major_version) {
  if (std::string unit = unit_of_running_server(data_dir); !unit.empty()) {
    return unit;
  }
  if (const Path folder = (config_dir / "").parent_path(); folder.parent_path() == "/etc/postgresql/" + major_version) {
    const std::string unit = fmt::format("postgresql@{}-{}", major_version, folder.filename().string());
    return is_loaded(unit) ? unit : "";
  }
  for (const std::string& unit : {"postgresql-" + major_version, std::string{"postgresql"}}) {
    if (has_pgdata(unit, data_dir)) {
      return unit;
    }
  }
  return {};
}

bool has_polkit() {
  return fs::exists(polkit_rules_folder) && is_loaded("polkit");
}

void run_systemctl(const std::string& verb, const std::string& unit) {
  host::Command command{.arguments = {"systemctl", "--no-ask-password", verb}};
  if (!unit.empty()) {
    command.arguments.insert(command.arguments.end(), {"--", unit + ".service"});
  }
  if (const host::ProcessResult result = host::run(command, host::Deadline{max_systemctl_time}); !result.succeeded()) {
    throw std::runtime_error(result.describe());
  }
}

void plan_server_unit(const Node& node, const std::string& unit, Procedure& procedure) {
  const std::string& cluster = node.settings.cluster;
  if (unit.empty()) {
    procedure.note("Make sure that nothing but the agent starts PostgreSQL at boot: it starts it in the right role.");
    return;
  }
  plan_system_file("Keep a replaced primary from starting writable", drop_in(unit, "efm-gate.conf"), gate_text(cluster),
                   procedure);
  if (!node.settings.database.service_name.empty() && is_plain_name(node.owner.name)) {
    plan_system_file(fmt::format("Let {} start and stop {}", node.owner.name, unit),
                     Path{polkit_rules_folder} / fmt::format("efm-{}.rules", cluster),
                     polkit_rule(node.owner.name, unit), procedure);
  }
}

bool is_agent_running(const config::Settings& settings) {
  return api::connect_unix_socket(api::open_unix_socket().get(), settings.control_socket()) == 0;
}

void plan_agent_start(const Node& node, Procedure& procedure) {
  const bool is_running = is_agent_running(node.settings);
  if (!uses_systemd(node.settings.files)) {
    if (!is_running) {
      procedure.add(fmt::format("Start the agent in the background, as {}", node.owner.name), [node] {
        provide_agent_folders(node);
        start_detached_agent(node);
      });
      procedure.note(fmt::format("No unit of systemd runs the agent. Have this run at boot: efm-agent {}",
                                 node.settings.files.properties.string()));
    }
    return;
  }
  const std::string unit = agent_unit(node.settings.cluster);
  if (is_running && (unit_property(unit, "UnitFileState") == "enabled" || unit_property(unit, "MainPID") == "0")) {
    return;
  }
  if (node.owner.name != "postgres") {
    plan_system_file("Run the agent as " + node.owner.name, drop_in(unit, "user.conf"), user_drop_in(node.owner.name),
                     procedure);
  }
  procedure.add(fmt::format("Start {}, and enable it", unit), [node] { start_agent_unit(node); });
}

}  // namespace efm::ctl::setup
