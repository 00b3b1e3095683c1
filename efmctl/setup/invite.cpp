// efmctl invite: gathers what a new node needs from this one, and allows it.
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <stdexcept>

#include "config/syntax/text.h"
#include "config/syntax/values.h"
#include "efmctl/setup/commands.h"
#include "efmctl/setup/hba_block.h"
#include "efmctl/setup/inheritance.h"
#include "efmctl/setup/local_server.h"
#include "efmctl/setup/network.h"
#include "efmctl/setup/passwords.h"
#include "efmctl/setup/waiting.h"
#include "host/files/files.h"
#include "host/loop/clock.h"
#include "host/net/resolver.h"
#include "host/net/tcp_probe.h"
#include "postgres/client/conninfo.h"
#include "readiness/hba_rules.h"

namespace efm::ctl::setup {
namespace {

namespace fs = std::filesystem;

constexpr Duration usual_validity = std::chrono::hours{24};
constexpr Duration max_lookup_time = std::chrono::seconds{10};

// The shell has made the file with the user's umask. Another user's file, or one with content, is not ours to change.
void make_output_private(const Console& console) {
  struct stat status {};
  if (&console.out == &std::cout && ::fstat(STDOUT_FILENO, &status) == 0 && S_ISREG(status.st_mode) &&
      status.st_size == 0) {
    ::fchmod(STDOUT_FILENO, 0600);
  }
}

host::Account agents_user(const config::Settings& settings) {
  if (settings.hosts_database()) {
    return host::owner_of(settings.database.data_dir);
  }
  return host::owner_of(settings.control_socket());
}

class Inviter {
 public:
  Inviter(const Arguments& arguments, Procedure& procedure)
      : arguments_(arguments),
        procedure_(procedure),
        agent_(arguments.cluster()),
        snapshot_(agent_.snapshot()),
        record_(snapshot_.record.value_or(core::Record{})),
        own_{read_properties(agent_.settings().files.properties), agent_.settings(), agents_user(agent_.settings())},
        invitation_{.cluster = own_.settings.cluster,
                    .node = with_default_port(arguments.get("ADDRESS"), own_.settings.node.bind.port),
                    .is_witness = arguments.has("witness"),
                    .folder = own_.settings.files.properties.parent_path(),
                    .owner = own_.owner.name} {}

  // Empty in a dry run.
  std::string run() {
    const Duration validity = arguments_.has("expires")
                                  ? config::parse_duration(arguments_.get("expires"), std::chrono::seconds{1})
                                  : usual_validity;
    invitation_.expires = std::chrono::ceil<std::chrono::seconds>(host::wall_now() + validity);
    check_guest();
    gather_members();
    gather_files();
    gather_passwords();
    if (own_.settings.hosts_database()) {
      gather_server();
      plan_admission();
    }
    invitation_.properties = inherited_properties(own_.values, own_.settings, invitation_);
    note_what_stays_behind();
    std::string text = format_invitation(invitation_);
    if (!record_.allowed.contains(guest())) {
      procedure_.add(fmt::format("Allow {} to join", guest()), [this] { allow(); });
    }

    procedure_.state("address", guest());
    procedure_.state("expires", host::to_iso8601(invitation_.expires));
    if (procedure_.is_dry_run()) {
      procedure_.show_plan();
      return {};
    }
    procedure_.carry_out();
    procedure_.note(
        fmt::format("The invitation holds secrets. Copy it to {} and, before {}, run there: efmctl join FILE", guest(),
                    host::to_iso8601(invitation_.expires)));
    return text;
  }

 private:
  const NodeName& guest() const { return invitation_.node.host; }
  bool needs_database() const { return own_.settings.cluster_has_database() && !invitation_.is_witness; }

  void check_guest() const {
    if (!snapshot_.record) {
      throw std::runtime_error("this node is no member of a cluster yet. " + snapshot_.activity);
    }
    if (guest() == snapshot_.self || guest() == own_.settings.virtual_ip.address) {
      throw std::invalid_argument(
          fmt::format("{} is this node's address or the virtual IP. Name the new host's own.", guest()));
    }
    if (needs_database() && !own_.settings.hosts_database()) {
      throw std::runtime_error(
          "a witness does not know how the database is laid out. Invite a standby on a database's host.");
    }
    if (needs_database() && record_.primary.system_id == 0) {
      throw std::runtime_error("the cluster has no primary yet. See efmctl cluster-status.");
    }
    if (record_.members.contains(guest())) {
      procedure_.note(fmt::format("{} is a member already. The invitation serves to set its host up again.", guest()));
    }
  }

  void gather_members() {
    invitation_.system_id = record_.primary.system_id;
    for (const auto& [node, member] : record_.members) {
      if (node == guest()) {
        continue;
      }
      invitation_.peers.push_back({node, member.port});
      if (member.has_database) {
        auto& databases = invitation_.databases;
        databases.insert(node == record_.primary.owner ? databases.begin() : databases.end(), node);
        invitation_.application_names.push_back(member.application_name);
      }
    }
    invitation_.application_names.push_back(own_.settings.database.application_name);
  }

  void gather_files() {
    const Path& ca_file = own_.settings.tls.ca_file;
    invitation_.files = credentials_for(
        guest(), arguments_.has("certs") ? Path{arguments_.get("certs")} : ca_file.parent_path(), ca_file);
    for (const auto& [property, file] : shared_files(own_.values, own_.settings)) {
      if (const auto content = host::read_file_if_exists(file, max_invitation_bytes, own_.owner)) {
        invitation_.files[property] = *content;
      }
    }
  }

  void gather_passwords() {
    const config::DatabaseSettings& database = own_.settings.database;
    std::set<std::string> roles{database.user};
    if (own_.values.contains("pgbouncer.user")) {
      roles.insert(own_.values.at("pgbouncer.user"));
    }
    if (own_.settings.hosts_database()) {
      roles.insert(
          postgres::Conninfo::parse(LocalServer{own_}.directory().parameters()["primary_conninfo"]).get("user"));
    }
    const auto passfile =
        host::read_file_if_exists(passfile_of(own_.settings, own_.owner), max_invitation_bytes, own_.owner);
    invitation_.passwords = lines_for_new_node(passfile.value_or(""), roles, record_.allowed, database.port);
  }

  void gather_server() {
    const LocalServer local{own_};
    const postgres::DataDirectory& directory = local.directory();
    invitation_.major_version = directory.version();
    invitation_.data_identity = local.identity();
    // A base backup brings along only what is in the data directory.
    if (needs_database() && !fs::equivalent(directory.configuration_folder(), directory.path())) {
      invitation_.server_files = read_server_files(directory.configuration_folder(), own_.owner);
    }
    const std::uint16_t port = own_.settings.database.port;
    if (host::probe_tcp(own_.settings.node.bind.host, port, host::Deadline{max_lookup_time}).door ==
        host::Door::closed) {
      procedure_.note(
          fmt::format("PostgreSQL does not listen on {}, port {}. If it awaits a restart, do that before the join.",
                      own_.settings.node.bind.host, port));
    }
  }

  void plan_admission() {
    const LocalServer local{own_};
    const std::string hba = local.read_hba();
    invitation_.networks = networks_in_block(hba, invitation_.cluster);
    const std::vector<std::string> missing = addresses_outside(invitation_.networks, guest());
    if (invitation_.networks.empty()) {
      return check_hand_made_rules(hba, missing.front());
    }
    for (const std::string& network : missing) {
      procedure_.add(fmt::format("Let {} in, in {}", network, local.hba_file().string()),
                     [this, local, network] { local.admit(own_.settings, {network}); });
      invitation_.networks.push_back(network);
      for (const NodeName& node : invitation_.databases) {
        if (node != snapshot_.self) {
          procedure_.note(fmt::format("Let it in on {} too. Run there: efmctl setup {} -network {}", node,
                                      invitation_.cluster, network));
        }
      }
    }
  }

  // Only the DBA knows how a login of this cluster is meant to be authenticated.
  void check_hand_made_rules(const std::string& hba, const std::string& network) const {
    const config::DatabaseSettings& database = own_.settings.database;
    const readiness::HbaClient client{host::resolve(guest(), host::Deadline{max_lookup_time}).front(), database.user,
                                      database.name, [](const std::string&) { return true; }};
    if (!readiness::may_admit(hba, client)) {
      procedure_.note(
          fmt::format("pg_hba.conf does not admit {}. On every database's host, add a rule like this and reload:\n  {}",
                      guest(), hba_rule(database, network)));
    }
  }

  void note_what_stays_behind() const {
    for (const char* name : {"external.address", "heartbeat.addresses", "site", "watchdog.device", "virtual.ip",
                             "http.address", "pgbouncer.include.file"}) {
      if (own_.values.contains(name) && !invitation_.properties.contains(name)) {
        procedure_.note(
            fmt::format("{0} is this node's own. If the new one needs it, give join -set {0}=VALUE.", name));
      }
    }
  }

  void allow() const {
    if (const core::Reply reply = agent_.ask(core::command::AllowNode{guest()}); !reply.ok) {
      throw std::runtime_error(reply.text);
    }
  }

  const Arguments& arguments_;
  Procedure& procedure_;
  const LocalAgent agent_;
  const core::Snapshot snapshot_;
  const core::Record record_;
  const Node own_;
  Invitation invitation_;
};

}  // namespace

Exit invite(const Arguments& arguments, const Console& console) {
  make_output_private(console);
  Procedure procedure{arguments, console, true};
  return procedure.conduct([&] {
    const std::string text = Inviter{arguments, procedure}.run();
    if (arguments.has("json")) {
      return procedure.state("invitation", text);
    }
    console.say(text);
    if (!console.out) {
      throw std::runtime_error("the invitation could not be written to standard output.");
    }
  });
}

}  // namespace efm::ctl::setup
