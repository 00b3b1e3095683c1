#include "efmctl/setup/former_server.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <stdexcept>

#include "efmctl/setup/inheritance.h"
#include "efmctl/setup/local_server.h"
#include "efmctl/setup/supervisor.h"
#include "host/files/files.h"
#include "host/net/tcp_probe.h"
#include "postgres/files/configuration.h"

namespace efm::ctl::setup {
namespace {

namespace fs = std::filesystem;

Path free_name_beside(const Path& path) {
  const std::string stem = (path / "").parent_path().string() + ".before-join";
  Path name = stem;
  for (int number = 2; fs::exists(fs::symlink_status(name)); ++number) {
    name = fmt::format("{}.{}", stem, number);
  }
  return name;
}

void rename_durably(const Path& from, const Path& to) {
  fs::rename(from, to);
  host::sync_directory(to.parent_path());
}

bool is_mount_point(const Path& folder) {
  struct stat own {};
  struct stat parent {};
  return ::stat(folder.c_str(), &own) == 0 && ::stat((folder / "..").c_str(), &parent) == 0 &&
         own.st_dev != parent.st_dev;
}

// The servers with data that have the node's data directory, or its configuration folder.
std::vector<LocalServer> servers_in_the_way(const Node& node) {
  const LocalServer own{node};
  std::vector<LocalServer> servers{own};
  const Path named = postgres::configured_parameters(own.directory())["data_directory"];
  if (const LocalServer other{{named, node.owner}}; named.is_absolute() && other.identity() != own.identity()) {
    servers.push_back(other);
  }
  std::erase_if(servers, [](const LocalServer& server) { return !server.holds_data(); });
  return servers;
}

void plan_stop(const LocalServer& server, const std::string& unit, Procedure& procedure) {
  procedure.add(fmt::format("Stop the server in {}", server.directory().path().string()), [=] {
    if (!unit.empty()) {
      run_systemctl("stop", unit);
    }
    server.stop();
  });
}

void plan_move(const Node& node, Procedure& procedure) {
  // Through a link, so that the clone goes where the link leads.
  const Path data = fs::canonical(node.settings.database.data_dir);
  if (is_mount_point(data)) {
    throw std::runtime_error(fmt::format(
        "{} holds another database, and is a mount point, which cannot be moved aside. Move its content away.",
        data.string()));
  }
  const Path kept = free_name_beside(data);
  procedure.add(fmt::format("Move {} to {}", data.string(), kept.string()), [data, kept, owner = node.owner] {
    rename_durably(data, kept);
    provide_folder(data, 0700, owner);
  });
  procedure.note(fmt::format("The former data is kept in {}, until you remove it.", kept.string()));
}

void plan_configuration(const Node& node, const Invitation& invitation, Procedure& procedure) {
  const Path& folder = node.settings.database.config_dir;
  const TextByName files = server_files_for(node.settings.database, invitation);
  if (files.empty()) {
    return;
  }
  if (folder.empty()) {
    throw std::runtime_error(
        "the cluster keeps its configuration outside the data directory, so db.config.dir must be set.");
  }
  const TextByName former = fs::exists(folder) ? read_server_files(folder, node.owner) : TextByName{};
  if (former == files) {
    return;
  }
  const std::string fate = former.empty() ? "" : ", and keep the former files as *.before-join";
  procedure.add(fmt::format("Put the cluster's configuration in {}{}", folder.string(), fate), [=, owner = node.owner] {
    provide_folder(folder, 0755, owner);
    const host::ActingAs acting{owner};
    for (const auto& [name, text] : former) {
      if (!files.contains(name) || files.at(name) != text) {
        rename_durably(folder / name, free_name_beside(folder / name));
      }
    }
    // Debian's postgresql.conf includes this folder, even if it is empty.
    host::make_directories(folder / "conf.d", {.mode = 0755});
    for (const auto& [name, text] : files) {
      host::make_directories((folder / name).parent_path(), {.mode = 0755});
      // Any user's psql reads the port from it, through Debian's wrapper.
      const bool is_public = name == "postgresql.conf" || name == "start.conf" || name == "environment";
      host::write_file_durably(folder / name, text, {.mode = is_public ? 0644U : 0640U});
    }
  });
}

void require_free_port(const config::Settings& settings) {
  const std::uint16_t port = settings.database.port;
  if (host::probe_tcp(settings.node.bind.host, port, host::Deadline{std::chrono::seconds{2}}).door ==
          host::Door::open ||
      (!config::is_loopback(settings.node.bind.host) &&
       host::probe_tcp("127.0.0.1", port, host::Deadline{std::chrono::seconds{2}}).door == host::Door::open)) {
    throw std::runtime_error(fmt::format(
        "port {} is taken by a server that is not in {}. Stop that one, and keep it from starting at boot. If it is a "
        "standby of this cluster, name its folder with -set db.data.dir=DIR.",
        port, settings.database.data_dir.string()));
  }
}

}  // namespace

Room plan_room(const Node& node, const Invitation& invitation, const std::string& unit, Procedure& procedure) {
  const LocalServer own{node};
  const Path& data = node.settings.database.data_dir;
  if (!own.identity().empty() && own.identity() == invitation.data_identity) {
    throw std::runtime_error(fmt::format(
        "{} is the inviting node's own data directory. Name another with -set db.data.dir=DIR.", data.string()));
  }
  // Once its agent has run, the data is the agent's to judge: the cluster may have had an upgrade since the invitation.
  if (own.holds_data() && (node.has_run || own.system_id() == invitation.system_id)) {
    if (!node.has_run && own.is_running() && !own.directory().control().is_in_recovery()) {
      throw std::runtime_error(
          fmt::format("the server in {} is a copy of the cluster's, and takes writes. Stop it first.", data.string()));
    }
    return {.has_clusters_data = true};
  }

  Room room;
  bool stops_a_server = false;
  for (const LocalServer& server : servers_in_the_way(node)) {
    if (server.identity() == invitation.data_identity) {
      throw std::runtime_error("db.config.dir is the inviting node's own. Name another with -set db.config.dir=DIR.");
    }
    if (!server.is_unused()) {
      room.used_data.push_back(server.directory().path());
    }
    if (server.is_running()) {
      stops_a_server = true;
      plan_stop(server, unit, procedure);
    }
  }
  if (!stops_a_server && !node.has_run) {
    require_free_port(node.settings);
  }
  if (own.holds_data()) {
    plan_move(node, procedure);
  } else if (!fs::exists(data)) {
    procedure.add("Create " + data.string(), [data, owner = node.owner] { provide_folder(data, 0700, owner); });
  }
  if (!node.has_run) {
    plan_configuration(node, invitation, procedure);
  }
  return room;
}

}  // namespace efm::ctl::setup
