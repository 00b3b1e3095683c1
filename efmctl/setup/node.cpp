#include "efmctl/setup/node.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <stdexcept>

#include "config/properties/assignments.h"
#include "config/properties/loader.h"
#include "config/properties/nodes_file.h"
#include "config/properties/properties.h"
#include "config/properties/template.h"
#include "config/syntax/text.h"
#include "config/syntax/text_file.h"
#include "core/base/text.h"
#include "efmctl/agent_user.h"
#include "efmctl/setup/supervisor.h"
#include "host/files/files.h"
#include "host/net/resolver.h"
#include "mesh/certificates.h"
#include "mesh/tls.h"

namespace efm::ctl::setup {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t max_application_name_bytes = 63;

std::set<std::string> secret_properties() {
  std::set<std::string> names;
  config::Settings unused;
  for (const config::Property& property : config::properties_of(unused)) {
    if (property.secret) {
      names.emplace(property.name);
    }
  }
  return names;
}

void require_property(const std::string& name) {
  std::vector<std::string> names;
  config::Settings unused;
  for (const config::Property& property : config::properties_of(unused)) {
    names.emplace_back(property.name);
  }
  if (std::ranges::count(names, name) == 0) {
    const auto nearest = config::nearest_word(name, names);
    throw std::invalid_argument(fmt::format("{} is no property.{}", config::in_quotes(name),
                                            nearest ? fmt::format(" Did you mean {}?", *nearest) : ""));
  }
}

// A PEM file may hold a private key too, even the CA's.
std::string certificates_in(const Path& file) {
  constexpr std::string_view end_mark = "-----END CERTIFICATE-----";
  const std::string text = host::read_file(file);
  std::string certificates;
  for (std::size_t end = text.find(end_mark); end != std::string::npos; end = text.find(end_mark, end + 1)) {
    const std::size_t begin = std::min(end, text.rfind("-----BEGIN ", end));
    certificates += text.substr(begin, end + end_mark.size() - begin) + '\n';
  }
  return certificates;
}

void write_node_files(const Node& node) {
  const config::FileSettings& files = node.settings.files;
  host::make_directories(files.properties.parent_path(), {.mode = 0755});
  if (!fs::exists(files.properties) || !fs::exists(files.nodes)) {
    write_owned_file(files.nodes, config::format_nodes(node.settings.peers), 0644, node.owner);
  }
  // It stays root's, because root runs efmctl on it.
  const bool has_secret = node.values.contains("webhook.url");
  host::write_file_durably(files.properties, config::format_properties(node.values),
                           {.mode = has_secret ? 0640U : 0644U});
  give_file_to(files.properties, 0, node.owner.gid);
}

}  // namespace

config::PropertyValues read_properties(const Path& file) {
  config::Diagnostics diagnostics;
  const std::string text = config::read_text_file(file, diagnostics).value_or("");
  config::PropertyValues values;
  for (const auto& [name, entry] :
       config::resolve_entries(config::parse_properties(text, file, diagnostics), file, diagnostics)) {
    values[name] = entry.value;
  }
  if (!diagnostics.errors.empty()) {
    throw std::runtime_error(to_string(diagnostics.errors));
  }
  return values;
}

void apply_assignments(const std::vector<std::string>& assignments, config::PropertyValues& values) {
  for (const std::string_view assignment : assignments) {
    const std::size_t equals = assignment.find('=');
    if (equals == std::string_view::npos) {
      throw std::invalid_argument(
          fmt::format("-set takes NAME=VALUE, and {} has no =.", config::in_quotes(assignment)));
    }
    const std::string name{config::trim_blanks(assignment.substr(0, equals))};
    require_property(name);
    values.erase(name);
    if (const std::string_view value = config::trim_blanks(assignment.substr(equals + 1)); !value.empty()) {
      values[name] = value;
    }
  }
}

Node describe_node(const config::FileSettings& files, const config::PropertyValues& values,
                   const std::vector<config::Endpoint>& peers, const host::Account& owner) {
  const config::Loaded loaded =
      config::load_text(files, config::format_properties(values), config::format_nodes(peers));
  if (!loaded.ok()) {
    std::string faults;
    for (const config::Diagnostic& fault : loaded.diagnostics.errors) {
      faults += "\n" + fault.message;
    }
    throw std::runtime_error("nothing was changed, because the properties would have these faults:" + faults);
  }
  const Path& state = loaded.settings.directories.state;
  const bool has_run = fs::exists(state / "node");
  if (has_run && !fs::exists(files.properties)) {
    throw std::runtime_error(fmt::format(
        "{} holds the state of an earlier agent. Move it away, or name another folder with -set state.dir=DIR.",
        state.string()));
  }
  return {values, loaded.settings, owner, has_run};
}

Path secrets_folder(const config::FileSettings& files) {
  return Path{files.properties}.replace_extension(".tls");
}

void name_tls_files(const config::FileSettings& files, const NodeName& node, config::PropertyValues& values) {
  values["tls.ca.file"] = secrets_folder(files) / "ca.crt";
  values["tls.cert.file"] = secrets_folder(files) / (node + ".crt");
  values["tls.key.file"] = secrets_folder(files) / (node + ".key");
}

TextByName credentials_for(const NodeName& node, const Path& folder, const Path& ca_file) {
  const Path certificate = folder / (node + ".crt");
  const Path key = folder / (node + ".key");
  const bool can_sign = ::access((folder / "ca.key").c_str(), R_OK) == 0;
  mesh::NodeCertificate issued;
  if (can_sign) {
    issued = mesh::issue_certificate(folder, node, ca_file);
  } else if (::access(key.c_str(), R_OK) == 0) {
    mesh::load_tls({ca_file, certificate, key}, node);
    issued = {certificates_in(certificate), host::read_file(key)};
  } else {
    throw std::runtime_error(fmt::format(
        "there is no certificate for {0}: this user can read neither ca.key nor {0}.key in {1}. Run this as root on "
        "the node that has the CA's key, or name a folder with -certs that holds ca.crt and ca.key, or {0}.crt and "
        "{0}.key from your own CA.",
        node, folder.string()));
  }
  return {
      {"tls.ca.file", certificates_in(ca_file)}, {"tls.cert.file", issued.certificate}, {"tls.key.file", issued.key}};
}

std::string choose_application_name(const NodeName& node, const std::vector<std::string>& taken) {
  const auto as_name = [](const std::string& text) {
    std::string name = to_lower(text).substr(0, max_application_name_bytes);
    std::ranges::replace_if(
        name, [](char c) { return (c < 'a' || c > 'z') && (c < '0' || c > '9'); }, '_');
    return name;
  };
  const std::string host_name = host::host_name();
  const std::string name = as_name(host_name.substr(0, host_name.find('.')));
  const bool is_taken = std::ranges::any_of(taken, [&](const std::string& other) { return to_lower(other) == name; });
  return name.empty() || name == "localhost" || is_taken ? as_name("node_" + node) : name;
}

void provide_folder(const Path& folder, mode_t mode, const host::Account& owner) {
  const Path parent = (folder / "").parent_path().parent_path();
  try {
    host::make_directories(parent, {.mode = 0755, .owner = owner});
    host::make_directories(folder, {.mode = mode, .owner = owner});
  } catch (const std::system_error&) {
    // Only root may write there.
    if (!fs::exists(folder)) {
      host::make_directories(parent, {.mode = 0755});
      host::make_directories(folder, {.mode = mode});
      give_file_to(folder, owner.uid, owner.gid);
    }
  }
}

void write_owned_file(const Path& file, std::string_view content, mode_t mode, const host::Account& owner) {
  host::make_directories(file.parent_path(), {.mode = 0755});
  host::write_file_durably(file, content, {.mode = mode});
  give_file_to(file, owner.uid, owner.gid);
}

void plan_node_files(const Node& node, Procedure& procedure) {
  const config::FileSettings& files = node.settings.files;
  const bool exists = fs::exists(files.properties);
  config::PropertyValues former = exists ? read_properties(files.properties) : config::PropertyValues{};
  if (former == node.values && fs::exists(files.nodes)) {
    return;
  }
  if (exists && is_agent_running(node.settings)) {
    throw std::runtime_error(fmt::format(
        "the agent runs already, with other values than these. To change one, edit {} and run efmctl reload.",
        files.properties.string()));
  }
  std::string description = exists ? fmt::format("Write {} anew", files.properties.string())
                                   : fmt::format("Write {} and {}", files.properties.string(), files.nodes.string());
  const std::set<std::string> secrets = secret_properties();
  for (const auto& [name, value] : node.values) {
    if (former[name] != value) {
      description += fmt::format("\n{}={}", name, secrets.contains(name) ? "..." : config::escape_value(value));
    }
  }
  procedure.add(description, [node] { write_node_files(node); });
}

}  // namespace efm::ctl::setup
