#include "postgres/files/held_limits.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "postgres/files/configuration.h"

namespace efm::postgres {
namespace {

// Its value is the held one, a blank, and the one that the file had before, if any.
constexpr std::string_view held_prefix = "efm.held_";

}  // namespace

Parameters limits_to_hold(const DataDirectory& directory) {
  Parameters configured = configured_parameters(directory);
  // PostgreSQL's defaults.
  configured.insert({{"max_connections", "100"},
                     {"max_locks_per_transaction", "64"},
                     {"max_prepared_transactions", "0"},
                     {"max_wal_senders", "10"},
                     {"max_worker_processes", "8"}});
  Parameters limits;
  const ControlFile control = directory.control();
  for (const auto& [name, needed] : control.limits) {
    if (to_number<std::uint32_t>(configured.at(name)).value_or(needed) < needed) {
      limits[name] = std::to_string(needed);
    }
  }
  return limits;
}

std::vector<std::string> options_to_hold_limits(const DataDirectory& directory) {
  std::vector<std::string> options;
  for (const auto& [name, value] : limits_to_hold(directory)) {
    options.push_back(fmt::format("--{}={}", name, value));
  }
  return options;
}

std::string with_held_limits(std::string_view text, const Parameters& limits) {
  Parameters before = parse_parameters(text);
  Parameters changes = limits;
  for (const auto& [name, value] : limits) {
    changes[std::string(held_prefix) + name] = fmt::format("{} {}", value, before[name]);
  }
  return limits.empty() ? std::string(text) : with_parameters(text, changes);
}

std::string without_held_limits(std::string_view text) {
  Parameters present = parse_parameters(text);
  Parameters removed;
  Parameters restored;
  for (const auto& [key, note] : parse_parameters(text)) {
    if (!key.starts_with(held_prefix)) {
      continue;
    }
    removed[key] = "";
    const std::string name = key.substr(held_prefix.size());
    const std::size_t blank = note.find(' ');
    // Otherwise the DBA has set it since.
    if (blank != std::string::npos && present[name] == note.substr(0, blank)) {
      (blank + 1 == note.size() ? removed : restored)[name] = note.substr(blank + 1);
    }
  }
  return removed.empty() ? std::string(text) : with_parameters(without_parameters(text, removed), restored);
}

}  // namespace efm::postgres
