// efmctl setup: makes the local primary the first node of a cluster.
#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "config/properties/loader.h"
#include "config/syntax/text.h"
#include "core/base/text.h"
#include "efmctl/commands/server_facts.h"
#include "efmctl/setup/commands.h"
#include "efmctl/setup/hba_block.h"
#include "efmctl/setup/local_server.h"
#include "efmctl/setup/network.h"
#include "efmctl/setup/passwords.h"
#include "efmctl/setup/supervisor.h"
#include "efmctl/setup/waiting.h"
#include "host/files/files.h"
#include "mesh/certificates.h"
#include "mesh/tls.h"

namespace efm::ctl::setup {
namespace {

namespace fs = std::filesystem;

constexpr std::uint16_t first_agent_port = 7800;
// PostgreSQL's own default for both, and enough for five database nodes.
constexpr int least_senders_and_slots = 10;

int major_version_of(const ServerFacts& server) {
  constexpr int versions_per_major = 10000;
  return to_number<int>(server.setting("server_version_num")).value_or(0) / versions_per_major;
}

// All of these take a restart.
postgres::Parameters missing_settings(const ServerFacts& server) {
  postgres::Parameters wanted;
  // A clone inherits this value, and it must also cover the virtual IP.
  if (!listens_everywhere(server.setting("listen_addresses"))) {
    wanted["listen_addresses"] = "*";
  }
  if (server.setting("wal_log_hints") != "on" && server.setting("data_checksums") != "on") {
    wanted["wal_log_hints"] = "on";
  }
  if (server.setting("wal_level") == "minimal") {
    wanted["wal_level"] = "replica";
  }
  if (server.setting("hot_standby") != "on") {
    wanted["hot_standby"] = "on";
  }
  for (const char* name : {"max_wal_senders", "max_replication_slots"}) {
    if (to_number<int>(server.setting(name)) < least_senders_and_slots) {
      wanted[name] = std::to_string(least_senders_and_slots);
    }
  }
  return wanted;
}

std::string names_of(const postgres::Parameters& parameters) {
  std::vector<std::string> names;
  for (const auto& [name, value] : parameters) {
    names.push_back(name);
  }
  return config::join(names, ", ");
}

// `role` needs no escaping.
std::vector<std::string> grants_for(const std::string& role, const ServerFacts& server) {
  constexpr int first_with_pg_checkpoint = 15;
  std::vector<std::string> rights{"pg_read_all_settings, pg_read_all_stats", "SELECT ON pg_hba_file_rules",
                                  "EXECUTE ON FUNCTION pg_hba_file_rules(), pg_ls_dir(text, boolean, boolean), "
                                  "pg_stat_file(text, boolean)",
                                  "EXECUTE ON FUNCTION pg_read_binary_file(text), "
                                  "pg_read_binary_file(text, bigint, bigint, boolean)"};
  if (major_version_of(server) >= first_with_pg_checkpoint) {
    rights.emplace_back("pg_checkpoint");
    rights.emplace_back("SET ON PARAMETER efm_guard.visit");
  }
  for (std::string& right : rights) {
    right = fmt::format("GRANT {} TO \"{}\";", right, role);
  }
  return rights;
}

class Founder {
 public:
  Founder(const Arguments& arguments, Procedure& procedure)
      : arguments_(arguments),
        procedure_(procedure),
        files_(config::locate_files(arguments.cluster())),
        passfile_(Path{files_.properties}.replace_extension(".pgpass")),
        has_systemd_(uses_systemd(files_)),
        server_(inspect_server(arguments.get("connect"))),
        unapplied_(missing_settings(server_)) {}

  void run() {
    check_server();
    node_ = describe();
    plan_password();
    plan_certificate();
    plan_node_files(node_, procedure_);
    plan_role();
    plan_hba();
    plan_settings();
    plan_restart();
    plan_server_unit(node_, unit_, procedure_);
    plan_agent_start(node_, procedure_);

    procedure_.show_plan();
    if (!procedure_.is_dry_run()) {
      require_consent();
      procedure_.carry_out();
      await_agent();
    }
    conclude();
  }

 private:
  Path data_dir() const { return server_.setting("data_directory"); }
  const std::string& role() const { return node_.settings.database.user; }
  bool can_ask() const { return procedure_.talk().in_is_terminal && !arguments_.has("yes"); }
  std::string stored_password() const { return password_in(host::read_file_if_exists(passfile_).value_or(""), role()); }

  void check_server() const {
    if (!server_.roles.at(server_.user)) {
      throw std::runtime_error(
          fmt::format("the role {} is no superuser. Name one, as in -connect user=postgres.", server_.user));
    }
    if (std::error_code error; !fs::exists(data_dir() / "PG_VERSION", error)) {
      throw std::runtime_error(fmt::format(
          "cannot see the server's data directory {}. Run this on the server's host, as root or as the server's user.",
          data_dir().string()));
    }
    if (server_.in_recovery && !fs::exists(files_.properties)) {
      throw std::runtime_error(
          "this server is a standby. Run efmctl setup on the primary, and efmctl invite this host.");
    }
  }

  Node describe() {
    const Path config_dir = Path{server_.setting("config_file")}.parent_path();
    if (has_systemd_) {
      unit_ = find_server_unit(data_dir(), config_dir, std::to_string(major_version_of(server_)));
    }
    const bool is_repeated = fs::exists(files_.properties);
    config::PropertyValues values = is_repeated ? read_properties(files_.properties) : first_values(config_dir);
    if (values["db.passfile"] != passfile_) {
      throw std::runtime_error(fmt::format(
          "{} was not written by efmctl setup, and is left alone. efmctl invite works with it as it is. To start "
          "afresh, move it away.",
          files_.properties.string()));
    }
    take_flags(values);
    Node node = describe_node(files_, values, {}, host::owner_of(data_dir()));
    const config::Settings& settings = node.settings;
    if (std::error_code error; !fs::equivalent(settings.database.data_dir, data_dir(), error)) {
      throw std::runtime_error(
          fmt::format("the cluster's data is in {}, and this server's in {}. Name the right one with -connect.",
                      settings.database.data_dir.string(), data_dir().string()));
    }
    if (!is_this_host(settings.node.bind.host)) {
      throw std::runtime_error(fmt::format("{} is no address of this host.", settings.node.bind.host));
    }
    if (server_.in_recovery && !node.has_run) {
      throw std::runtime_error("this standby is no member yet. Run efmctl join here.");
    }
    return node;
  }

  config::PropertyValues first_values(const Path& config_dir) const {
    config::PropertyValues values{
        {"db.user", "efm"},         {"db.database", server_.database}, {"db.port", server_.setting("port")},
        {"db.passfile", passfile_}, {"db.data.dir", data_dir()},       {"db.bin", server_.bin_dir},
        {"auto.rewind", "true"}};
    if (config_dir != data_dir()) {
      values["db.config.dir"] = config_dir;
    }
    if (!unit_.empty() && has_polkit()) {
      values["db.service.name"] = unit_;
    }
    // A cluster that is given by its path keeps all its files there.
    if (const Path folder = files_.properties.parent_path(); folder != config::default_config_folder) {
      values["state.dir"] = Path{files_.properties}.replace_extension(".state");
      values["lock.dir"] = folder / "run";
      values["log.dir"] = folder / "log";
    }
    return values;
  }

  void take_flags(config::PropertyValues& values) const {
    const std::string vip = arguments_.get("vip");
    const std::size_t slash = vip.find('/');
    if (!vip.empty()) {
      values["virtual.ip"] = config::parse_node_name(vip.substr(0, slash));
    }
    if (slash != std::string::npos) {
      values["virtual.ip.prefix"] = vip.substr(slash + 1);
    }
    if (arguments_.has("user")) {
      values["db.user"] = arguments_.get("user");
    }
    if (arguments_.has("address") || !values.contains("bind.address")) {
      const std::string text =
          arguments_.has("address") ? arguments_.get("address") : guess_own_address(vip.substr(0, slash));
      const config::Endpoint address = with_default_port(text, first_agent_port);
      values["bind.address"] = to_string(address);
      values.emplace("application.name", choose_application_name(address.host, {}));
      name_tls_files(files_, address.host, values);
    }
    apply_assignments(arguments_.all("set"), values);
    complete_virtual_ip(values, config::parse_endpoint(values["bind.address"]).host);
  }

  // It is stored before the role is made, so a role without a stored password is somebody else's.
  void plan_password() {
    if (role().empty() || role().find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") != std::string::npos) {
      throw std::invalid_argument("the role's name may have only lower-case letters, digits and underscores.");
    }
    if (node_.settings.database.passfile != passfile_ || node_.settings.database.name != server_.database) {
      throw std::invalid_argument("efmctl setup chooses db.passfile itself, and takes db.database from -connect.");
    }
    const bool exists = server_.roles.contains(role());
    const bool is_superuser = exists && server_.roles.at(role());
    if (!is_superuser && (!stored_password().empty() || (exists && node_.has_run))) {
      return;
    }
    if (exists) {
      throw std::runtime_error(
          fmt::format("the role {} exists, and its password is left alone. Name a new role with -user.", role()));
    }
    procedure_.add(
        fmt::format("Make a password for the role {}, and keep it in {}", role(), passfile_.string()), [this] {
          write_owned_file(passfile_, fmt::format("*:*:*:{}:{}\n", role(), random_password()), 0600, node_.owner);
        });
  }

  void plan_certificate() {
    const config::TlsSettings& tls = node_.settings.tls;
    const NodeName& self = node_.settings.node.name;
    const Path own_folder = secrets_folder(files_);
    if (tls.cert_file.parent_path() != own_folder || fs::exists(tls.cert_file)) {
      const host::ActingAs acting{node_.owner};
      mesh::load_tls({tls.ca_file, tls.cert_file, tls.key_file}, self);
      return;
    }
    const auto install = [this, &tls](const TextByName& credentials) {
      host::make_directories(secrets_folder(files_), {.mode = 0755});
      host::write_file_durably(tls.ca_file, credentials.at("tls.ca.file"), {.mode = 0644});
      write_owned_file(tls.key_file, credentials.at("tls.key.file"), 0600, node_.owner);
      write_owned_file(tls.cert_file, credentials.at("tls.cert.file"), 0644, node_.owner);
    };
    if (const Path folder = arguments_.get("certs"); !folder.empty()) {
      const TextByName credentials = credentials_for(self, folder, folder / "ca.crt");
      procedure_.add(fmt::format("Put a certificate for {} from {} in {}", self, folder.string(), own_folder.string()),
                     [=] { install(credentials); });
      return;
    }
    procedure_.add(fmt::format("Make a CA and a certificate for {}, in {}", self, own_folder.string()), [=] {
      mesh::make_certificates(own_folder, {});
      install(credentials_for(self, own_folder, own_folder / "ca.crt"));
    });
    procedure_.note(fmt::format("Keep a copy of {0}/ca.crt and {0}/ca.key off this host. Every invitation needs them.",
                                own_folder.string()));
  }

  void plan_role() {
    if (server_.roles.contains(role())) {
      return;
    }
    const std::string grants = config::join(grants_for(role(), server_), "\n");
    procedure_.add(fmt::format("Create the role {}, with LOGIN and REPLICATION\n{}", role(), grants), [this, grants] {
      // As one text, these are one transaction.
      run_statements(arguments_.get("connect"), {fmt::format("CREATE ROLE \"{}\" LOGIN REPLICATION PASSWORD '{}'; {}",
                                                             role(), scram_verifier(stored_password()), grants)});
    });
  }

  void plan_hba() {
    const LocalServer local{node_};
    const std::vector<std::string> present = networks_in_block(local.read_hba(), node_.settings.cluster);
    std::vector<std::string> networks = arguments_.all("network");
    std::ranges::transform(networks, networks.begin(), parse_network);
    const NodeName& self = node_.settings.node.bind.host;
    if (present.empty() && networks.empty()) {
      networks.push_back(network_of(self));
    } else if (present.empty()) {
      std::ranges::copy(addresses_outside(networks, self), std::back_inserter(networks));
    }
    std::erase_if(networks, [&](const std::string& network) { return std::ranges::count(present, network) > 0; });
    if (networks.empty()) {
      return;
    }
    std::string description = "Let the agents in, at the top of " + local.hba_file().string();
    for (const std::string& network : networks) {
      description += '\n' + hba_rule(node_.settings.database, network);
    }
    procedure_.add(description, [this, local, networks] { local.admit(node_.settings, networks); });
  }

  void plan_settings() {
    postgres::Parameters written = LocalServer{node_}.directory().parameters();
    std::vector<std::string> statements;
    for (const auto& [name, value] : unapplied_) {
      if (written[name] != value) {
        statements.push_back(fmt::format("ALTER SYSTEM SET {} = '{}';", name, value));
      }
    }
    if (!statements.empty()) {
      procedure_.add("Change settings of PostgreSQL that take a restart\n" + config::join(statements, "\n"),
                     [this, statements] { run_statements(arguments_.get("connect"), statements); });
    }
  }

  void plan_restart() {
    if (unapplied_.empty() || (!arguments_.has("restart") && !can_ask())) {
      return;
    }
    if (is_agent_running(node_.settings)) {
      const auto record = LocalAgent{arguments_.cluster()}.snapshot().record;
      if (record && record->members.size() > 1) {
        throw std::runtime_error(
            "the cluster has other nodes, which could take a restart for a failure. Use efmctl db-restart.");
      }
    }
    const bool is_wanted = arguments_.has("restart");
    procedure_.add(is_wanted ? "Restart PostgreSQL" : "Restart PostgreSQL, if you agree when asked", [this, is_wanted] {
      if (is_wanted || procedure_.talk().confirm("Restart PostgreSQL now? That ends every session.")) {
        restart();
      }
    });
  }

  void restart() {
    provide_folder(node_.settings.directories.log, 0755, node_.owner);
    LocalServer{node_}.restart(unit_, node_.settings.directories.log / (node_.settings.cluster + "-postgresql.log"));
    unapplied_ = missing_settings(inspect_server(arguments_.get("connect")));
    if (!unapplied_.empty()) {
      throw std::runtime_error(
          fmt::format("the server's command line overrides {}. Start it without that.", names_of(unapplied_)));
    }
  }

  void require_consent() const {
    if (!procedure_.has_steps() || arguments_.has("yes")) {
      return;
    }
    if (!can_ask()) {
      throw std::runtime_error("nothing was changed. Add -yes to carry the plan out without a terminal.");
    }
    if (!procedure_.talk().confirm("Carry this out?")) {
      throw std::runtime_error("nothing was changed.");
    }
  }

  void await_agent() const {
    if (server_.in_recovery) {
      return;
    }
    const LocalAgent agent{arguments_.cluster()};
    require_snapshot(agent, "the agent has not taken the server on as the primary.",
                     [](const core::Snapshot& snapshot) {
                       const core::Report& own = own_report(snapshot);
                       return own.role == core::Role::primary && core::is_running_primary(own.database);
                     });
    procedure_.talk().say(
        fmt::format("{} is the primary of the cluster {}.", node_.settings.node.name, node_.settings.cluster));
    const std::string& vip = node_.settings.virtual_ip.address;
    const auto holds_vip = [](const core::Snapshot& snapshot) { return own_report(snapshot).holds_vip; };
    if (!vip.empty() && !holds_vip(await_snapshot(agent, 2 * node_.settings.timing.node_timeout, holds_vip))) {
      procedure_.note(fmt::format("The agent has not taken the virtual IP {}. efmctl doctor says why.", vip));
    }
  }

  void conclude() const {
    const bool will_restart = procedure_.is_dry_run() && arguments_.has("restart");
    procedure_.state("restartneeded", !unapplied_.empty());
    if (!unapplied_.empty() && !will_restart) {
      procedure_.note(fmt::format(
          "PostgreSQL needs a restart, for {}. Before you invite other nodes, repeat this command with -restart.",
          names_of(unapplied_)));
    } else if (!node_.has_run) {
      procedure_.note(
          fmt::format("Next, for each other host: efmctl invite {} ADDRESS [-witness] >FILE", arguments_.cluster()));
    }
  }

  const Arguments& arguments_;
  Procedure& procedure_;
  const config::FileSettings files_;
  const Path passfile_;
  const bool has_systemd_;
  const ServerFacts server_;
  postgres::Parameters unapplied_;
  std::string unit_;  // The server's.
  Node node_;
};

}  // namespace

Exit found_cluster(const Arguments& arguments, const Console& console) {
  Procedure procedure{arguments, console};
  return procedure.conduct([&] { Founder{arguments, procedure}.run(); });
}

}  // namespace efm::ctl::setup
