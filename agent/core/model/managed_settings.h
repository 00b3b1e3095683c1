// The PostgreSQL settings that efmctl db-set keeps the same on every node.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "core/base/types.h"

namespace efm::core {

// They travel with every record.
constexpr std::size_t max_managed_settings = 128;
constexpr std::size_t max_setting_bytes = 1024;

struct ManagedSetting {
  std::string value;
  bool is_reset = false;  // It is taken out of postgresql.auto.conf.
  Version version = 0;    // In which it was recorded.

  bool operator==(const ManagedSetting&) const = default;
};

// By name, in lower case.
using ManagedSettings = std::map<std::string, ManagedSetting>;

// A node writes each setting once, so that a later ALTER SYSTEM stands. It notes how far it has got under this name,
// in the same file: the note then stays true when that file is copied or restored.
inline constexpr const char* settings_stamp_name = "efm.db_set";

std::string settings_stamp(std::uint64_t cluster_id, Version version);

// 0 unless the stamp is that cluster's.
Version version_in_stamp(std::string_view stamp, std::uint64_t cluster_id);

Version latest_version(const ManagedSettings& settings);

// What an agent sees of its server's configuration.
struct Configuration {
  std::string loaded_at;  // The rest was read after that reload.
  std::string stamp;      // The one in force, or in the file of a server that is down.
  std::set<std::string> pending_restart;
  std::map<std::string, std::uint32_t> digests;  // Of the values in postgresql.auto.conf, which may be secret.
  bool has_held_limits = false;                  // An agent died before it could undo what it raised for a start.

  bool operator==(const Configuration&) const = default;
};

std::uint32_t digest_of(std::string_view value);

// Why db-set leaves that name alone, as the end of a sentence; none if it does not.
std::optional<std::string> why_unmanageable(std::string_view name);

// What is wrong with the names and values, as far as can be told without a server.
std::optional<std::string> fault_in(const ManagedSettings& settings);

// Whether a value of that name may hold a password, and is never shown.
bool may_be_secret(std::string_view name);

}  // namespace efm::core
