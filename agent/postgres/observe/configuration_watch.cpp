#include "postgres/observe/configuration_watch.h"

#include "postgres/files/configuration.h"
#include "postgres/files/held_limits.h"

namespace efm::postgres {
namespace {

// They travel with every report.
constexpr std::size_t max_digests = 4 * core::max_managed_settings;

std::set<std::string> pending_restart(const Context& context, const Postmaster& postmaster,
                                      const host::Deadline& deadline) {
  const Rows rows =
      context.query_all(postmaster, "SELECT name, source FROM pg_settings WHERE pending_restart", deadline).at(0);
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

void note_configuration(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline,
                        const std::string& loaded_at, const std::string& stamp, core::Configuration& configuration) {
  if (loaded_at == configuration.loaded_at && stamp == configuration.stamp) {
    return;
  }
  try {
    const std::string text = context.directory().read("postgresql.auto.conf").value_or("");
    core::Configuration found{.loaded_at = loaded_at,
                              .stamp = stamp,
                              .pending_restart = pending_restart(context, postmaster, deadline),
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
