#include "config/properties/compare.h"

#include "config/properties/properties.h"

namespace efm::config {
namespace {

constexpr std::string_view mask = "********";

// The settings come by value here, because the table's fields can also write.
template <typename Filter>
PropertyValues select_values(Settings settings, Filter is_wanted) {
  PropertyValues values;
  for (const Property& property : properties_of(settings)) {
    if (is_wanted(property)) {
      values.emplace(property.name, property.field.show());
    }
  }
  return values;
}

PropertyValues values_by_restart(const Settings& settings, bool needs_restart) {
  return select_values(settings, [&](const Property& property) { return property.needs_restart == needs_restart; });
}

std::vector<std::string> changed_names(const Settings& running, const Settings& loaded, bool needs_restart) {
  const PropertyValues old_values = values_by_restart(running, needs_restart);
  std::vector<std::string> names;
  for (const auto& [name, value] : values_by_restart(loaded, needs_restart)) {
    if (value != old_values.at(name)) {
      names.push_back(name);
    }
  }
  return names;
}

}  // namespace

PropertyValues values_in_force(const Settings& settings) {
  PropertyValues values = select_values(settings, [](const Property& property) { return !property.secret; });
  for (const auto& [name, secret] : select_values(settings, [](const Property& property) { return property.secret; })) {
    values.emplace(name, secret.empty() ? "" : mask);
  }
  return values;
}

PropertyValues must_match(const Settings& settings) {
  PropertyValues values = select_values(settings, [](const Property& property) { return property.must_match; });
  if (settings.virtual_ip.single && !settings.virtual_ip.address.empty()) {
    values.emplace("virtual.ip", settings.virtual_ip.address);
  }
  return values;
}

std::vector<std::string> reloadable_changes(const Settings& running, const Settings& loaded) {
  return changed_names(running, take_reloadable(running, loaded), false);
}

std::vector<std::string> changes_needing_restart(const Settings& running, const Settings& loaded) {
  return changed_names(running, loaded, true);
}

Settings take_reloadable(const Settings& running, const Settings& loaded) {
  Settings merged = running;
  merged.peers = loaded.peers;
  const PropertyValues reloadable = values_by_restart(loaded, false);
  for (const Property& property : properties_of(merged)) {
    if (!property.needs_restart) {
      property.field.read(reloadable.at(std::string{property.name}));
    }
  }
  // A new role's password and a new address's certificate wait for the restart that brings their owner.
  if (loaded.database.user != running.database.user) {
    merged.database.password = running.database.password;
    if (loaded.pgbouncer.user == loaded.database.user) {
      merged.pgbouncer.user = running.pgbouncer.user;
    }
  }
  if (loaded.node.name != running.node.name) {
    merged.tls = running.tls;
  }
  return merged;
}

}  // namespace efm::config
