#include "efmctl/setup/inheritance.h"

#include <algorithm>
#include <array>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "efmctl/setup/network.h"
#include "host/files/files.h"

namespace efm::ctl::setup {
namespace {

constexpr std::array properties_of_one_node{"bind.address",        "external.address",
                                            "heartbeat.addresses", "node.name",
                                            "is.witness",          "site",
                                            "promotable",          "application.name",
                                            "watchdog.device",     "tie.founding.file",
                                            "tls.ca.file",         "tls.cert.file",
                                            "tls.key.file",        "http.cert.file",
                                            "http.key.file",       "pgbouncer.include.file"};

constexpr std::array properties_of_a_server{"db.data.dir", "db.config.dir", "db.bin", "db.service.name",
                                            "virtual.ip.interface"};

constexpr std::array properties_with_shared_files{"db.sslrootcert", "db.sslcert",      "db.sslkey",
                                                  "smtp.ca.file",   "webhook.ca.file", "webhook.secret.file",
                                                  "pcp.pass.file"};

constexpr std::array properties_with_own_paths{"state.dir",   "lock.dir",      "log.dir",
                                               "db.data.dir", "db.config.dir", "db.passfile"};

std::string value_in(const TextByName& values, const std::string& name, const std::string& otherwise = "") {
  return values.contains(name) ? values.at(name) : otherwise;
}

// `path`, but below `to` if it is below `from`.
Path relocated(const Path& path, const Path& from, const Path& to) {
  const Path inside = path.lexically_normal().lexically_relative(from.lexically_normal());
  if (from.empty() || inside.empty() || *inside.begin() == "..") {
    return path;
  }
  return inside == "." ? to : to / inside;
}

}  // namespace

config::PropertyValues inherited_properties(config::PropertyValues values, const config::Settings& settings,
                                            const Invitation& invitation) {
  for (const char* name : properties_of_one_node) {
    values.erase(name);
  }
  values["bind.address"] = to_string(invitation.node);
  if (const config::HttpSettings& http = settings.http; !http.cert_file.empty()) {
    // The certificate is this node's, and plain HTTP is not what the DBA chose.
    values.erase("http.address");
  } else if (http.address.host == settings.node.bind.host) {
    values["http.address"] = to_string(config::Endpoint{invitation.node.host, http.address.port});
  }
  if (!settings.virtual_ip.single) {
    values.erase("virtual.ip");
  }
  if (invitation.is_witness) {
    values["is.witness"] = "true";
    for (const char* name : properties_of_a_server) {
      values.erase(name);
    }
  }
  return values;
}

std::map<std::string, Path> shared_files(const config::PropertyValues& values, const config::Settings& settings) {
  std::map<std::string, Path> files{{"db.password.key.file", settings.password_key_file()}};
  for (const char* name : properties_with_shared_files) {
    if (values.contains(name)) {
      files[name] = values.at(name);
    }
  }
  return files;
}

TextByName read_server_files(const Path& folder, const host::Account& owner) {
  const host::ActingAs acting{owner};
  TextByName files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator{
           folder, std::filesystem::directory_options::skip_permission_denied}) {
    const Path& file = entry.path();
    if (entry.is_regular_file() && (file.extension() == ".conf" || file.filename() == "environment")) {
      files[file.lexically_relative(folder)] = host::read_file(file);
    }
  }
  return files;
}

config::PropertyValues properties_at(const config::FileSettings& files, const Invitation& invitation) {
  config::PropertyValues values = invitation.properties;
  for (const char* name : properties_with_own_paths) {
    if (values.contains(name)) {
      values[name] = relocated(values[name], invitation.folder, files.properties.parent_path());
    }
  }
  for (const auto& [name, content] : invitation.files) {
    values[name] = secrets_folder(files) / name;
  }
  name_tls_files(files, invitation.node.host, values);
  return values;
}

TextByName server_files_for(const config::DatabaseSettings& database, const Invitation& invitation) {
  TextByName files = invitation.server_files;
  for (auto& [file, text] : files) {
    const postgres::Parameters parameters = postgres::parse_parameters(text);
    postgres::Parameters changes;
    for (const std::string name : {"data_directory", "hba_file", "ident_file"}) {
      const Path path = value_in(parameters, name);
      const Path own = name == "data_directory"
                           ? database.data_dir
                           : relocated(path, value_in(invitation.properties, "db.config.dir"), database.config_dir);
      if (!path.empty() && own != path) {
        changes[name] = own;
      }
    }
    if (!changes.empty()) {
      text = postgres::with_parameters(text, changes);
    }
  }
  return files;
}

postgres::Parameters listening_changes(const postgres::Parameters& parameters, const config::Settings& settings) {
  postgres::Parameters changes;
  // The source may have had these on its command line.
  if (const std::string port = std::to_string(settings.database.port); value_in(parameters, "port", "5432") != port) {
    changes["port"] = port;
  }
  const std::string listed = value_in(parameters, "listen_addresses", "localhost");
  std::vector<std::string> kept;
  bool names_peer = false;
  for (const std::string_view entry : split_at(',', listed)) {
    const NodeName address = config::canonical_node_name(config::trim_blanks(entry));
    if (std::ranges::count(settings.peers, address, &config::Endpoint::host) > 0) {
      names_peer = true;
    } else {
      kept.push_back(address);
    }
  }
  const NodeName& self = settings.node.bind.host;
  const bool is_reached = listens_everywhere(listed) || std::ranges::count(kept, self) > 0;
  if (!is_reached && (names_peer || std::ranges::all_of(kept, config::is_loopback))) {
    kept.push_back(self);
    changes["listen_addresses"] = config::join(kept, ",");
  }
  return changes;
}

}  // namespace efm::ctl::setup
