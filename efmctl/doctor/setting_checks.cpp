#include "efmctl/doctor/setting_checks.h"

#include <fmt/core.h>

#include <array>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "core/model/managed_settings.h"

namespace efm::ctl {
namespace {

// Beside those that db-set leaves alone: what belongs to a host or a role, or follows from other settings.
bool may_differ(const std::string& name) {
  constexpr std::array beginnings{
      "archive_cleanup_command", "data_directory_mode",  "hot_standby_feedback", "huge_pages_status",
      "in_hot_standby",          "listen_addresses",     "log_directory",        "log_filename",
      "num_os_semaphores",       "recovery_end_command", "shared_memory_size",   "ssl_ca_file",
      "ssl_cert_file",           "ssl_key_file",         "stats_temp_directory", "sync_replication_slots",
      "unix_socket_directories", "wal_buffers",          "server_version_num"};
  return core::why_unmanageable(name) ||
         std::ranges::any_of(beginnings, [&](const char* beginning) { return name.starts_with(beginning); });
}

}  // namespace

void compare_settings(const ShownSettings& settings, Findings& findings) {
  std::map<std::string, std::map<std::string, NodeSet>> nodes_by_value;
  for (const auto& [node, values] : settings) {
    for (const auto& [name, value] : values) {
      nodes_by_value[to_lower(name)][value].insert(node);
    }
  }
  for (const auto& [name, values] : nodes_by_value) {
    if (values.size() < 2 || may_differ(name)) {
      continue;
    }
    std::vector<std::string> parts;
    for (const auto& [value, nodes] : values) {
      const std::string hidden = parts.empty() ? "one value" : "another";
      parts.push_back(
          fmt::format("{} on {}", core::may_be_secret(name) ? hidden : config::in_quotes(value), to_string(nodes)));
    }
    findings.warn(fmt::format("{} differs between the nodes: {}.", name, config::join(parts, "; ")),
                  name == "server_version" ? "Install the same release everywhere, and run efmctl db-restart."
                                           : "Unless that is meant, efmctl db-set makes it the same everywhere.");
  }
}

}  // namespace efm::ctl
