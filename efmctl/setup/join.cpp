// efmctl join: makes this host a running member from an invitation.
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <stdexcept>

#include "config/properties/loader.h"
#include "config/syntax/text.h"
#include "core/base/text.h"
#include "efmctl/output/overview.h"
#include "efmctl/setup/commands.h"
#include "efmctl/setup/first_clone.h"
#include "efmctl/setup/former_server.h"
#include "efmctl/setup/inheritance.h"
#include "efmctl/setup/local_server.h"
#include "efmctl/setup/network.h"
#include "efmctl/setup/passwords.h"
#include "efmctl/setup/supervisor.h"
#include "efmctl/setup/waiting.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/loop/clock.h"
#include "host/net/tcp_probe.h"
#include "mesh/tls.h"
#include "postgres/client/login.h"

namespace efm::ctl::setup {
namespace {

namespace fs = std::filesystem;

constexpr Duration max_contact_time = std::chrono::seconds{10};
// The new node becomes a voter, and every agent checks it.
constexpr Duration max_time_to_readiness = std::chrono::seconds{30};

// `name` may be a pipe, or "-" for standard input.
Invitation read_invitation(const std::string& name, const Console& console) {
  std::ifstream file;
  if (name != "-") {
    file.open(name, std::ios::binary);
  }
  std::istream& input = name == "-" ? console.in : file;
  const bool is_open = input.good();
  std::string bytes(max_invitation_bytes + 1, '\0');
  input.read(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  if (!is_open || input.bad()) {
    host::throw_errno("cannot read {}", name);
  }
  bytes.resize(static_cast<std::size_t>(input.gcount()));
  return parse_invitation(bytes);
}

bool can_create_in(Path folder) {
  for (std::error_code error; !fs::exists(folder, error) && folder.has_relative_path();) {
    folder = folder.parent_path();
  }
  return ::access(folder.c_str(), W_OK | X_OK) == 0;
}

// The node whose properties these are; empty if there are none.
NodeName occupant_of(const config::FileSettings& files) {
  if (std::error_code error; !fs::exists(files.properties, error)) {
    return {};
  }
  const NodeName name = config::load(files.properties.string()).settings.node.name;
  return name.empty() ? "an unknown node" : name;
}

// Where the inviting node has them. Outside /etc/efm the two may share a disk, and then they cannot share the folder.
config::FileSettings choose_files(const Arguments& arguments, const Invitation& invitation) {
  std::vector<Path> folders{arguments.has("dir") ? arguments.get("dir") : invitation.folder};
  if (!arguments.has("dir") && invitation.folder != config::default_config_folder) {
    if (std::error_code error; fs::is_regular_file(arguments.get("FILE"), error)) {
      folders.push_back(fs::canonical(arguments.get("FILE")).parent_path());
    }
    if (const char* home = std::getenv("HOME")) {
      folders.emplace_back(home);
    }
  }
  std::vector<config::FileSettings> places(folders.size());
  std::ranges::transform(folders, places.begin(), [&](const Path& folder) {
    return config::locate_files(
        (fs::absolute(folder) / (invitation.cluster + ".properties")).lexically_normal().string());
  });
  for (const NodeName& wanted : {invitation.node.host, NodeName{}}) {
    for (const config::FileSettings& files : places) {
      if (occupant_of(files) == wanted && can_create_in(files.properties.parent_path())) {
        return files;
      }
    }
  }
  const NodeName occupant = occupant_of(places.front());
  const bool is_anothers = !occupant.empty() && occupant != invitation.node.host;
  throw std::runtime_error(fmt::format("{} {} Or name another folder with -dir.", places.front().properties.string(),
                                       is_anothers ? fmt::format("belongs to {}. Move it away.", occupant)
                                                   : "cannot be written by this user. Run this with sudo."));
}

host::Account choose_owner(const Invitation& invitation, const config::PropertyValues& values) {
  if (!host::is_root()) {
    return host::current_account();
  }
  const std::string name = values.contains("db.service.owner") ? values.at("db.service.owner") : invitation.owner;
  if (const auto account = host::find_account(name)) {
    return *account;
  }
  throw std::runtime_error(fmt::format(
      "this host has no user {}. Install PostgreSQL, or name the user with -set db.service.owner=NAME.", name));
}

Path find_programs(const Path& named, const std::string& version) {
  for (const Path& folder :
       {named, Path{"/usr/lib/postgresql"} / version / "bin", Path{"/usr/pgsql-" + version} / "bin"}) {
    if (folder.is_absolute() && fs::exists(folder / "postgres") && fs::exists(folder / "pg_basebackup")) {
      return folder;
    }
  }
  throw std::runtime_error(fmt::format(
      "PostgreSQL {} is not on this host. Install its server, or say where it is with -set db.bin=DIR.", version));
}

// Throws the first failure unless `attempt` works for one of the nodes, of which some may be down.
template <typename Nodes>
void require_any(const Nodes& nodes, const auto& attempt) {
  std::string failure;
  for (const auto& node : nodes) {
    try {
      return attempt(node);
    } catch (const std::runtime_error& error) {
      failure = failure.empty() ? error.what() : failure;
    }
  }
  if (!failure.empty()) {
    throw std::runtime_error(failure);
  }
}

class Joiner {
 public:
  Joiner(const Arguments& arguments, Procedure& procedure)
      : arguments_(arguments),
        procedure_(procedure),
        invitation_(read_invitation(arguments.get("FILE"), procedure.talk())),
        files_(choose_files(arguments, invitation_)),
        has_systemd_(uses_systemd(files_)) {}

  void run() {
    procedure_.state("address", invitation_.node.host);
    procedure_.state("properties", files_.properties.string());
    node_ = describe();
    const bool is_running = is_agent_running(node_.settings);
    if (!node_.has_run) {
      check_reach();
      plan_secrets();
    }
    plan_node_files(node_, procedure_);
    if (!node_.has_run) {
      procedure_.add("Try the certificate and the login", [this] { try_credentials(); });
    }
    Room room;
    if (node_.settings.hosts_database()) {
      room = plan_room(node_, invitation_, unit_, procedure_);
      plan_server_unit(node_, unit_, procedure_);
    }
    if (room.has_clusters_data && !node_.has_run && !invitation_.networks.empty()) {
      procedure_.add("Let the agents in, in " + LocalServer{node_}.hba_file().string(), [this] { admit_nodes({}); });
    }
    plan_agent_start(node_, procedure_);
    if (!is_running || !is_at_work(LocalAgent{files_.properties.string()}.snapshot())) {
      plan_membership(room);
    }

    if (procedure_.is_dry_run()) {
      procedure_.show_plan();
      for (const Path& data : room.used_data) {
        procedure_.note(
            fmt::format("{} holds a database that has been used, so this needs your consent.", data.string()));
      }
      return;
    }
    require_consent(room);
    procedure_.carry_out();
    give_verdict();
  }

 private:
  Node describe() {
    const bool is_repeated = fs::exists(files_.properties);
    config::PropertyValues values =
        is_repeated ? read_properties(files_.properties) : properties_at(files_, invitation_);
    if (!is_repeated && values.contains("db.data.dir")) {
      values["application.name"] = choose_application_name(invitation_.node.host, invitation_.application_names);
      values.erase("virtual.ip.interface");
      values.erase("db.service.name");
    }
    apply_assignments(arguments_.all("set"), values);
    const NodeName bound = config::parse_endpoint(values["bind.address"]).host;
    if (!is_this_host(bound)) {
      throw std::runtime_error(
          fmt::format("the invitation is for {}, and this host does not have that address.", bound));
    }
    if (!invitation_.is_witness) {
      complete_virtual_ip(values, bound);
    }
    if (values.contains("db.data.dir")) {
      fit_server(values, is_repeated);
    }
    Node node = describe_node(files_, values, invitation_.peers, choose_owner(invitation_, values));
    check_invitation(node, is_repeated);
    return node;
  }

  void fit_server(config::PropertyValues& values, bool is_repeated) {
    const auto path = [&](const char* name) { return values.contains(name) ? Path{values.at(name)} : Path{}; };
    if (has_systemd_) {
      unit_ = values.contains("db.service.name")
                  ? values.at("db.service.name")
                  : find_server_unit(path("db.data.dir"), path("db.config.dir"), invitation_.major_version);
      unit_ = unit_.ends_with(".service") ? Path{unit_}.stem().string() : unit_;
    }
    if (is_repeated) {
      return;
    }
    values["db.bin"] = find_programs(path("db.bin"), invitation_.major_version);
    if (!unit_.empty() && has_polkit()) {
      values.emplace("db.service.name", unit_);
    }
  }

  void check_invitation(const Node& node, bool is_repeated) const {
    // A clone that began in time may fail days later.
    if (const WallTime now = host::wall_now(); !node.has_run && now > invitation_.expires) {
      throw std::runtime_error(fmt::format("the invitation expired at {}, and it is {} here. Run efmctl invite again.",
                                           host::to_iso8601(invitation_.expires), host::to_iso8601(now)));
    }
    const config::Settings& settings = node.settings;
    if (settings.node.name != invitation_.node.host || settings.node.is_witness != invitation_.is_witness) {
      throw std::runtime_error(fmt::format("the invitation is for {} as a {}, and {} would say otherwise.",
                                           invitation_.node.host, invitation_.is_witness ? "witness" : "standby",
                                           files_.properties.string()));
    }
    const auto trusted = host::read_file_if_exists(settings.tls.ca_file);
    const auto offered = invitation_.files.find("tls.ca.file");
    if (is_repeated && trusted && offered != invitation_.files.end() && !contains(*trusted, offered->second) &&
        !contains(offered->second, *trusted)) {
      throw std::runtime_error(fmt::format(
          "{} is of a cluster with another CA. To leave that one, stop its agent, and move that file and {} away.",
          files_.properties.string(), settings.directories.state.string()));
    }
  }

  void check_reach() const {
    require_any(invitation_.peers, [](const config::Endpoint& peer) {
      const host::TcpProbeResult result = host::probe_tcp(peer.host, peer.port, host::Deadline{max_contact_time});
      if (result.door != host::Door::open) {
        throw std::runtime_error(
            fmt::format("cannot reach the agent at {}: {}. See that it runs, and check the firewall.", to_string(peer),
                        result.detail));
      }
    });
  }

  // Files that the DBA has named in their place are left alone.
  void plan_secrets() {
    const Path folder = secrets_folder(files_);
    procedure_.add("Put the certificate and its key in " + folder.string(), [this, folder] {
      for (const auto& [name, content] : invitation_.files) {
        if (node_.values.contains(name) && Path{node_.values.at(name)}.parent_path() == folder) {
          write_owned_file(node_.values.at(name), content, 0600, node_.owner);
        }
      }
    });
    if (!invitation_.passwords.empty()) {
      const Path file = passfile_of(node_.settings, node_.owner);
      procedure_.add("Put the password in " + file.string(), [this, file] {
        const auto former = host::read_file_if_exists(file, host::default_max_file_bytes, node_.owner);
        write_owned_file(file, with_password_lines(former.value_or(""), invitation_.passwords), 0600, node_.owner);
      });
    }
  }

  // Before any server is stopped.
  void try_credentials() const {
    const config::Settings& settings = node_.settings;
    {
      const host::ActingAs acting{node_.owner};
      mesh::load_tls({settings.tls.ca_file, settings.tls.cert_file, settings.tls.key_file}, settings.node.name);
    }
    postgres::Login login{std::make_shared<config::Settings>(settings)};
    require_any(invitation_.databases, [&](const NodeName& server) {
      try {
        login.connect(server, host::Deadline{max_contact_time});
      } catch (const std::runtime_error& error) {
        throw std::runtime_error(
            fmt::format("cannot log in to PostgreSQL on {}: {}\nSee whether it awaits a restart, and check pg_hba.conf "
                        "there and the firewall.",
                        server, error.what()));
      }
    });
  }

  bool is_at_work(const core::Snapshot& snapshot) const {
    const core::Report& own = own_report(snapshot);
    return snapshot.record && snapshot.record->members.contains(snapshot.self) &&
           (!node_.settings.hosts_database() || (is_monitored_standby(own) && own.database.streaming) ||
            snapshot.record->primary.owner == snapshot.self);
  }

  void plan_membership(const Room& room) {
    const bool clones = node_.settings.hosts_database() && !room.has_clusters_data;
    procedure_.add(clones ? "Join the cluster, and clone the primary" : "Join the cluster", [this] {
      const LocalAgent agent{files_.properties.string()};
      const core::Snapshot snapshot = require_snapshot(
          agent, "the other agents have not let this one in. If it was disallowed, run efmctl allow-node on a member.",
          [](const core::Snapshot& latest) { return latest.record && latest.record->members.contains(latest.self); });
      if (node_.settings.hosts_database() && snapshot.record->primary.owner != snapshot.self) {
        become_standby(node_, agent, procedure_.talk());
        admit_nodes(agent.snapshot().record.value_or(core::Record{}).allowed);
      }
    });
  }

  // Nodes may have been invited after this one.
  void admit_nodes(const NodeSet& nodes) const {
    std::vector<std::string> networks = invitation_.networks;
    if (networks.empty()) {
      return;
    }
    for (const NodeName& node : nodes) {
      try {
        std::ranges::copy(addresses_outside(networks, node), std::back_inserter(networks));
      } catch (const std::runtime_error& error) {
        procedure_.note(fmt::format("pg_hba.conf may not admit {}: {}", node, error.what()));
      }
    }
    LocalServer{node_}.admit(node_.settings, networks);
  }

  void require_consent(const Room& room) const {
    const Console& console = procedure_.talk();
    for (const Path& data : arguments_.has("yes") ? std::vector<Path>{} : room.used_data) {
      if (!console.in_is_terminal || arguments_.get("FILE") == "-") {
        throw std::runtime_error(
            fmt::format("{} holds another database, so nothing was changed. Add -yes to stop it and set it aside; it "
                        "is not deleted.",
                        data.string()));
      }
      if (!console.confirm(fmt::format("{} holds another database. Stop it, and set it aside?", data.string()))) {
        throw std::runtime_error("nothing was changed.");
      }
    }
  }

  void give_verdict() const {
    const LocalAgent agent{files_.properties.string()};
    procedure_.talk().say(fmt::format("{} is a member of the cluster {}, by {}.", invitation_.node.host,
                                      invitation_.cluster, files_.properties.string()));
    if (arguments_.get("FILE") != "-") {
      procedure_.note(fmt::format("Delete {} and its copies: it holds secrets.", arguments_.get("FILE")));
    }
    if (!node_.settings.cluster_has_database()) {
      return;
    }
    const auto is_final = [](const core::Snapshot& snapshot) {
      const auto& members = snapshot.record.value().members;
      const auto databases =
          std::ranges::count_if(members, [](const auto& member) { return member.second.has_database; });
      const bool is_too_small = members.size() < 3 || databases < 2;
      return snapshot.failover_ready || (is_too_small && !snapshot.coordinator.empty());
    };
    await_snapshot(agent, max_time_to_readiness, is_final);
    agent.ask(core::command::CheckReadiness{});
    const core::Snapshot snapshot = await_snapshot(agent, node_.settings.timing.node_timeout, is_final);
    procedure_.state("failoverready", snapshot.failover_ready);
    for (const auto& sentences : {snapshot.warnings, ctl::readiness(snapshot)}) {
      for (const std::string& sentence : sentences) {
        procedure_.note(sentence);
      }
    }
  }

  const Arguments& arguments_;
  Procedure& procedure_;
  const Invitation invitation_;
  const config::FileSettings files_;
  const bool has_systemd_;
  std::string unit_;  // The server's.
  Node node_;
};

}  // namespace

Exit join(const Arguments& arguments, const Console& console) {
  Procedure procedure{arguments, console};
  return procedure.conduct([&] { Joiner{arguments, procedure}.run(); });
}

}  // namespace efm::ctl::setup
