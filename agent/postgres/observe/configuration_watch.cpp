#include "postgres/observe/configuration_watch.h"

#include <fmt/core.h>

#include "postgres/files/configuration.h"
#include "postgres/files/held_limits.h"

namespace efm::postgres {
namespace {

// They travel with every report.
constexpr std::size_t max_digests = 4 * core::max_managed_settings;

std::set<std::string> pending_restart(const Context& context, const Rows& rows) {
  const Parameters configured = rows.empty() ? Parameters() : configured_parameters(context.directory());
  std::set<std::string> names;
  for (const Row& row : rows) {
    // PostgreSQL keeps the flag for a setting that was added to the files and taken out again.
    if (row.at(1) == "configuration file" || configured.contains(row.at(0))) {
      names.insert(row[0]);
    }
  }
  return names;
}

}  // namespace

std::string configuration_columns() {
  return fmt::format("extract(epoch FROM pg_conf_load_time()), current_setting('{}', true)", core::settings_stamp_name);
}

void note_configuration(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline,
                        const std::string& loaded_at, const std::string& stamp, core::Configuration& configuration) {
  if (loaded_at == configuration.loaded_at && stamp == configuration.stamp) {
    return;
  }
  try {
    // In one round trip, since another connection may not have reloaded yet.
    const std::vector<Rows> results = context.query_all(
        postmaster,
        fmt::format("SELECT {}; SELECT name, source FROM pg_settings WHERE pending_restart", configuration_columns()),
        deadline);
    const std::string text = context.directory().read("postgresql.auto.conf").value_or("");
    core::Configuration found{.loaded_at = results.at(0).at(0).at(0),
                              .stamp = results.at(0).at(0).at(1),
                              .pending_restart = pending_restart(context, results.at(1)),
                              .has_held_limits = without_held_limits(text) != text};
    for (const auto& [name, value] : parse_parameters(text)) {
      if (!core::why_unmanageable(name) && found.digests.size() < max_digests) {
        found.digests[name] = core::digest_of(value);
      }
    }
    configuration = std::move(found);
  } catch (const std::runtime_error&) {
    // The server has answered what matters, and the next observation tries again.
  }
}

core::Configuration configuration_on_disk(const Parameters& parameters) {
  const auto stamp = parameters.find(core::settings_stamp_name);
  return {.stamp = stamp == parameters.end() ? "" : stamp->second};
}

}  // namespace efm::postgres
