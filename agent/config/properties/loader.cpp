#include "config/properties/loader.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <stdexcept>
#include <tuple>

#include "config/properties/assignments.h"
#include "config/properties/nodes_file.h"
#include "config/properties/properties.h"
#include "config/properties/rules.h"
#include "config/syntax/text.h"
#include "config/syntax/text_file.h"

namespace efm::config {
namespace {

constexpr std::string_view properties_extension = ".properties";

std::string local_host_name() {
  std::array<char, HOST_NAME_MAX + 1> name{};
  return gethostname(name.data(), name.size() - 1) == 0 ? name.data() : "";
}

// Habits from other formats, which this one takes for part of the value.
std::string_view foreign_habit(std::string_view value) {
  if (value.starts_with('#') || value.find(" #") != std::string_view::npos ||
      value.find("\t#") != std::string_view::npos) {
    return "A # begins a comment only at the start of a line.";
  }
  if (value.size() > 1 && (value.front() == '"' || value.front() == '\'') && value.back() == value.front()) {
    return "Quotes are part of a value.";
  }
  return "";
}

void read_values(const Assignments& assignments, Loaded& loaded) {
  for (const Property& property : properties_of(loaded.settings)) {
    const auto found = assignments.find(property.name);
    if (found == assignments.end()) {
      continue;
    }
    const Entry& entry = found->second;
    const Place place{loaded.settings.files.properties, entry.line};
    const std::string_view habit = foreign_habit(entry.value);
    try {
      property.field.read(entry.value);
      if (!habit.empty()) {
        loaded.diagnostics.warn(place, fmt::format("{} may hold more than you meant. {}", entry.key, habit));
      }
    } catch (const std::invalid_argument& error) {
      loaded.diagnostics.error(place,
                               std::string{trim_blanks(fmt::format("{}: {} {}", entry.key, error.what(), habit))});
    }
  }
}

void derive_defaults(const Assignments& assignments, Settings& settings) {
  const auto derive = [&](std::string_view name, auto& member, const auto& value) {
    if (!assignments.contains(name)) {
      member = value;
    }
  };
  NodeSettings& node = settings.node;
  node.name = node.external_address.empty() ? node.bind.host : node.external_address;
  derive("node.name", node.alias, local_host_name());
  derive("tls.ca.file", settings.tls.ca_file, Path{default_tls_folder} / "ca.crt");
  derive("tls.cert.file", settings.tls.cert_file, Path{default_tls_folder} / (node.name + ".crt"));
  derive("tls.key.file", settings.tls.key_file, Path{default_tls_folder} / (node.name + ".key"));
  derive("state.dir", settings.directories.state, Path{"/var/lib/efm"} / settings.cluster);
  derive("pid.dir", settings.directories.pid, settings.directories.lock);
  derive("db.password.key.file", settings.database.password.key_file, settings.cluster + ".key");
  derive("pgbouncer.user", settings.pgbouncer.user, settings.database.user);
  derive("remote.timeout", settings.timing.remote_timeout, settings.timing.node_timeout / 2);
  derive("auto.resume.failure.period", settings.rejoin.resume_failure_period, settings.rejoin.resume_startup_period);
  derive("script.fence.timeout", settings.scripts.fence_timeout, settings.scripts.timeout);
  derive("custom.monitor.timeout", settings.custom_monitor.timeout, settings.scripts.timeout);
}

void read_peers(std::string_view text, Loaded& loaded) {
  Settings& settings = loaded.settings;
  settings.peers = parse_nodes(text, settings.files.nodes, loaded.diagnostics);
  std::erase_if(settings.peers, [&](const Endpoint& peer) {
    return peer.host == settings.node.name || peer.host == settings.node.bind.host;
  });
}

// The properties file first, and each file from top to bottom.
void sort_by_place(std::vector<Diagnostic>& diagnostics, const FileSettings& files) {
  std::ranges::stable_sort(diagnostics, {}, [&](const Diagnostic& each) {
    return std::tuple{each.place.file != files.properties, each.place.line == 0, each.place.line};
  });
}

// A file that could not be read has no text; its fault is in `diagnostics` already.
Loaded interpret(const FileSettings& files, const std::optional<std::string>& properties, std::string_view nodes,
                 Diagnostics diagnostics) {
  Loaded loaded{.diagnostics = std::move(diagnostics)};
  loaded.settings.files = files;
  loaded.settings.cluster = files.properties.stem();

  const std::vector<Entry> entries = parse_properties(properties.value_or(""), files.properties, loaded.diagnostics);
  const Assignments assignments = resolve_entries(entries, files.properties, loaded.diagnostics);
  read_values(assignments, loaded);
  derive_defaults(assignments, loaded.settings);
  read_peers(nodes, loaded);
  if (properties) {
    check_rules(loaded.settings, assignments, loaded.diagnostics);
  }
  sort_by_place(loaded.diagnostics.errors, files);
  sort_by_place(loaded.diagnostics.warnings, files);
  return loaded;
}

}  // namespace

FileSettings locate_files(std::string_view cluster) {
  const bool is_path = cluster.find('/') != std::string_view::npos || cluster.ends_with(properties_extension);
  const Path properties = is_path ? std::filesystem::absolute(cluster)
                                  : Path{default_config_folder} / fmt::format("{}{}", cluster, properties_extension);
  return {properties, Path{properties}.replace_extension(".nodes")};
}

Loaded load(std::string_view cluster) {
  const FileSettings files = locate_files(cluster);
  Diagnostics diagnostics;
  const std::optional<std::string> properties = read_text_file(files.properties, diagnostics);
  std::optional<std::string> nodes;
  if (std::error_code error; std::filesystem::exists(files.nodes, error)) {
    nodes = read_text_file(files.nodes, diagnostics);
  } else if (properties) {
    // Taking it for an empty one would have this node found a cluster of its own.
    diagnostics.error({files.nodes},
                      "the nodes file is missing. Create it with the other agents' ADDRESS:PORT, or empty on the "
                      "cluster's first node.");
  }
  return interpret(files, properties, nodes.value_or(""), std::move(diagnostics));
}

Loaded load_text(const FileSettings& files, std::string_view properties, std::string_view nodes) {
  Diagnostics diagnostics;
  const auto decoded_properties = decode_text(properties, files.properties, diagnostics);
  const auto decoded_nodes = decode_text(nodes, files.nodes, diagnostics);
  return interpret(files, decoded_properties, decoded_nodes.value_or(""), std::move(diagnostics));
}

}  // namespace efm::config
