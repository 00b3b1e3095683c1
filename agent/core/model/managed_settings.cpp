#include "core/model/managed_settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "core/base/text.h"

namespace efm::core {
namespace {

constexpr std::size_t max_setting_name_bytes = 127;

struct UnmanageableSetting {
  std::string_view name;  // With a star, any name that begins so.
  std::string_view reason;
};

constexpr std::string_view belongs_to_agents = "the agents set it";
constexpr std::string_view belongs_to_node = "each node has its own";
constexpr std::string_view spoils_standbys = "on every node, it would leave no standby that can be relied on";
constexpr std::string_view is_no_server_setting = "it is no setting of a server";

constexpr auto unmanageable_settings = std::to_array<UnmanageableSetting>({
    {"primary_conninfo", belongs_to_agents},
    {"primary_slot_name", belongs_to_agents},
    {"efm.*", belongs_to_agents},
    {"synchronous_standby_names", "it differs between the nodes, and synchronous.mode has the agents keep it"},
    {"restore_command", "the agents set it, from the property restore.command"},
    {"port", "it must stay what db.port says"},
    {"efm_guard.*", "it would change the commit guard on every node"},
    {"cluster_name", belongs_to_node},
    {"config_file", belongs_to_node},
    {"data_directory", belongs_to_node},
    {"external_pid_file", belongs_to_node},
    {"hba_file", belongs_to_node},
    {"ident_file", belongs_to_node},
    {"synchronized_standby_slots", belongs_to_node},
    {"hot_standby", spoils_standbys},
    {"promote_trigger_file", spoils_standbys},
    {"recovery_min_apply_delay", spoils_standbys},
    {"recovery_target*", spoils_standbys},
    {"include", is_no_server_setting},
    {"include_dir", is_no_server_setting},
    {"include_if_exists", is_no_server_setting},
    {"transaction_deferrable", is_no_server_setting},
    {"transaction_isolation", is_no_server_setting},
    {"transaction_read_only", is_no_server_setting},
});

bool is_setting_word(std::string_view word) {
  return !word.empty() && word.find_first_not_of("abcdefghijklmnopqrstuvwxyz_0123456789") == std::string_view::npos &&
         word.find_first_of("0123456789") != 0;
}

bool is_setting_name(std::string_view name) {
  const std::size_t dot = name.find('.');
  return name.size() <= max_setting_name_bytes && is_setting_word(name.substr(0, dot)) &&
         (dot == std::string_view::npos || is_setting_word(name.substr(dot + 1)));
}

}  // namespace

std::string settings_stamp(std::uint64_t cluster_id, Version version) {
  return fmt::format("{:x}/{}", cluster_id, version);
}

Version version_in_stamp(std::string_view stamp, std::uint64_t cluster_id) {
  const std::vector<std::string_view> parts = split_at('/', stamp);
  const bool is_ours = parts.size() == 2 && to_number<std::uint64_t>(parts[0], 16) == cluster_id;
  return is_ours ? to_number<Version>(parts[1]).value_or(0) : 0;
}

Version latest_version(const ManagedSettings& settings) {
  Version latest = 0;
  for (const auto& [name, setting] : settings) {
    latest = std::max(latest, setting.version);
  }
  return latest;
}

// FNV-1a. Agents compare these, so it must never change.
std::uint32_t digest_of(std::string_view value) {
  std::uint32_t digest = 2166136261U;
  for (const char letter : value) {
    digest = (digest ^ static_cast<unsigned char>(letter)) * 16777619U;
  }
  return digest;
}

std::optional<std::string> why_unmanageable(std::string_view name) {
  for (const auto& [pattern, reason] : unmanageable_settings) {
    if (pattern.ends_with('*') ? name.starts_with(pattern.substr(0, pattern.size() - 1)) : name == pattern) {
      return std::string{reason};
    }
  }
  return std::nullopt;
}

std::optional<std::string> fault_in(const ManagedSettings& settings) {
  if (settings.empty() || settings.size() > max_managed_settings) {
    return fmt::format("Give from 1 to {} settings.", max_managed_settings);
  }
  for (const auto& [name, setting] : settings) {
    if (!is_setting_name(name)) {
      return fmt::format("\"{}\" is not the name of a setting.", name.substr(0, max_setting_name_bytes));
    }
    if (const auto reason = why_unmanageable(name)) {
      return fmt::format("db-set does not change {}: {}.", name, *reason);
    }
    if (setting.value.size() > max_setting_bytes) {
      return fmt::format("The value of {} is longer than {} bytes.", name, max_setting_bytes);
    }
    if (std::ranges::any_of(setting.value, [](unsigned char letter) { return letter < ' '; })) {
      return fmt::format("The value of {} holds a control character.", name);
    }
  }
  return std::nullopt;
}

bool may_be_secret(std::string_view name) {
  constexpr std::array words{"command", "conninfo", "key", "pass", "secret", "token"};
  return std::ranges::any_of(words, [&](const char* word) { return contains(name, word); });
}

}  // namespace efm::core
