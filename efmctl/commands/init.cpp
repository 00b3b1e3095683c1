// efmctl init: writes a configuration for the local PostgreSQL, and says what is left to do.
#include <fmt/core.h>

#include <stdexcept>

#include "config/properties/loader.h"
#include "config/properties/nodes_file.h"
#include "config/properties/template.h"
#include "config/syntax/text.h"
#include "efmctl/commands/server_facts.h"
#include "efmctl/commands/setup.h"
#include "efmctl/setup/network.h"
#include "host/files/files.h"
#include "host/net/ip_address.h"

namespace efm::ctl {
namespace {

using config::Endpoint;
using config::Path;
using setup::with_default_port;

constexpr std::uint16_t usual_port = 7800;

Endpoint choose_address(const Arguments& arguments, const ServerFacts& server) {
  if (arguments.has("address")) {
    return with_default_port(arguments.get("address"), usual_port);
  }
  const std::string listening = config::canonical_node_name(server.setting("listen_addresses"));
  const bool is_one_address = host::IpAddress::parse(listening) && listening != "0.0.0.0" && listening != "::";
  if (is_one_address && !arguments.has("witness")) {
    return {listening, usual_port};
  }
  return {setup::guess_own_address(""), usual_port};
}

// A primary lists nobody, and so founds the cluster.
std::vector<Endpoint> choose_peers(const Arguments& arguments, const ServerFacts& server, std::uint16_t port) {
  std::vector<Endpoint> peers;
  for (const std::string& peer : arguments.all("peer")) {
    peers.push_back(with_default_port(peer, port));
  }
  if (!peers.empty() || (!server.in_recovery && !arguments.has("witness"))) {
    return peers;
  }
  if (server.upstream.empty() || arguments.has("witness")) {
    throw std::runtime_error("this node is not the primary, so it must join another. Name that one with -peer.");
  }
  return {with_default_port(server.upstream, port)};
}

void add_local_server(const ServerFacts& server, config::PropertyValues& values) {
  const Path data_dir = server.setting("data_directory");
  if (data_dir.empty()) {
    throw std::runtime_error(
        fmt::format("the role {} may not see the data directory. Connect as a superuser.", server.user));
  }
  if (std::error_code error; !std::filesystem::exists(data_dir, error) && !error) {
    throw std::runtime_error(
        fmt::format("the server's data directory {} is not on this host. Run efmctl init on the "
                    "server's host, or add -witness.",
                    data_dir.string()));
  }
  values["db.data.dir"] = data_dir;
  if (const Path config_dir = Path{server.setting("config_file")}.parent_path(); config_dir != data_dir) {
    values["db.config.dir"] = config_dir;
  }
  if (!server.bin_dir.empty()) {
    values["db.bin"] = server.bin_dir;
  }
  values["auto.rewind"] = "true";
}

config::PropertyValues choose_values(const Arguments& arguments, const ServerFacts& server, const Endpoint& address,
                                     const Path& folder) {
  config::PropertyValues values = {{"bind.address", to_string(address)},
                                   {"db.user", arguments.has("user") ? arguments.get("user") : server.user},
                                   {"db.database", server.database},
                                   {"db.port", server.setting("port")}};
  if (arguments.has("witness")) {
    values["is.witness"] = "true";
  } else {
    add_local_server(server, values);
  }
  if (folder != config::default_config_folder) {
    values["tls.ca.file"] = folder / "tls" / "ca.crt";
    values["tls.cert.file"] = folder / "tls" / (address.host + ".crt");
    values["tls.key.file"] = folder / "tls" / (address.host + ".key");
  }
  return values;
}

std::string quoted_identifier(const std::string& name) {
  std::string text = "\"";
  for (const char c : name) {
    text.append(c == '"' ? 2 : 1, c);
  }
  return text + '"';
}

std::string role_step(const ServerFacts& server, const std::string& role) {
  constexpr int first_with_pg_checkpoint = 150000;
  const bool has_pg_checkpoint = std::stoi(server.setting("server_version_num")) >= first_with_pg_checkpoint;
  return fmt::format(
      "Give the agents' role its rights. On the primary, in the database {1}:\n"
      "     {2} ROLE {0} LOGIN REPLICATION;\n"
      "     GRANT pg_read_all_settings, pg_read_all_stats{3} TO {0};\n"
      "     GRANT EXECUTE ON FUNCTION pg_ls_dir(text, boolean, boolean), pg_stat_file(text, boolean),\n"
      "       pg_read_binary_file(text), pg_read_binary_file(text, bigint, bigint, boolean) TO {0};",
      quoted_identifier(role), server.database, server.roles.contains(role) ? "ALTER" : "CREATE",
      has_pg_checkpoint ? ", pg_checkpoint" : "");
}

std::vector<std::string> database_steps(const ServerFacts& server, const config::Settings& settings,
                                        const std::string& cluster) {
  std::vector<std::string> steps;
  const std::string& role = settings.database.user;
  if (!server.roles.contains(role) || !server.roles.at(role)) {
    steps.push_back(role_step(server, role));
  }
  steps.push_back(fmt::format(
      "In every pg_hba.conf, let {} reach {} and replication from every node.\n"
      "   If that takes a password, add the line that this prints to the properties file:\n     efmctl encrypt {}",
      role, server.database, cluster));
  if (server.setting("listen_addresses") == "localhost" || server.setting("listen_addresses").empty()) {
    steps.emplace_back("Set listen_addresses, so that the other nodes can reach PostgreSQL, and restart it.");
  }
  if (server.setting("wal_log_hints") != "on" && server.setting("data_checksums") != "on") {
    steps.emplace_back(
        "Set wal_log_hints = on and restart PostgreSQL. pg_rewind needs it to bring an old primary back.");
  }
  if (settings.hosts_database()) {
    steps.emplace_back(
        "Put the start gate, efm-gate.conf, on PostgreSQL's unit, or keep PostgreSQL from starting at boot.\n"
        "   The agent starts it, in the right role.");
  }
  return steps;
}

std::string next_steps(const ServerFacts& server, const config::Settings& settings, const std::string& cluster) {
  std::vector<std::string> steps = database_steps(server, settings, cluster);
  const NodeName& self = settings.node.name;
  steps.push_back(
      fmt::format("On one node, make a certificate for each. Copy ca.crt and each node's two files to it:\n"
                  "     efmctl make-certs {} {} OTHER_ADDRESS...",
                  settings.tls.ca_file.parent_path().string(), self));
  steps.emplace_back("Set user.email, webhook.url or script.notification, and virtual.ip if clients are to use one.");
  if (host::is_root()) {
    steps.push_back(
        fmt::format("Give {} to the agent's user, who keeps it up to date.", settings.files.nodes.string()));
  }
  if (settings.peers.empty()) {
    std::string step = fmt::format("Start the agent, and let each other node join:\n     efm-agent {}", cluster);
    for (const std::string& node : server.standbys.empty() ? std::vector<std::string>{"ADDRESS"} : server.standbys) {
      step += fmt::format("\n     efmctl allow-node {} {}", cluster, node);
    }
    steps.push_back(step);
  } else {
    steps.push_back(fmt::format(
        "Allow this node on a member, then start the agent here:\n     efmctl allow-node {0} {1}\n     efm-agent {0}",
        cluster, self));
  }
  std::string text = "\nNext steps:\n";
  for (std::size_t i = 0; i < steps.size(); ++i) {
    text += fmt::format("{}. {}\n", i + 1, steps[i]);
  }
  return text;
}

}  // namespace

Exit init(const Arguments& arguments, const Console& console) {
  const config::FileSettings files = config::locate_files(arguments.cluster());
  for (const Path& file : {files.properties, files.nodes}) {
    if (std::filesystem::exists(std::filesystem::symlink_status(file))) {
      throw std::runtime_error(
          fmt::format("{} exists, and is left alone. Move it away to start afresh.", file.string()));
    }
  }
  const ServerFacts server = inspect_server(arguments.get("connect"));
  const Endpoint address = choose_address(arguments, server);
  const Path folder = files.properties.parent_path();
  const std::string properties = config::format_properties(choose_values(arguments, server, address, folder));
  const std::string nodes = config::format_nodes(choose_peers(arguments, server, address.port));
  const config::Loaded loaded = config::load_text(files, properties, nodes);
  if (!loaded.ok()) {
    throw std::runtime_error("nothing was written, because of these faults:\n" + to_string(loaded.diagnostics.errors));
  }

  host::make_directories(folder, {.mode = 0755});
  host::write_file_durably(files.properties, properties, {.mode = 0644});
  host::write_file_durably(files.nodes, nodes, {.mode = 0644});
  console.say(fmt::format("Wrote {} and {}.", files.properties.string(), files.nodes.string()));
  console.say(next_steps(server, loaded.settings, arguments.cluster()));
  return Exit::success;
}

}  // namespace efm::ctl
