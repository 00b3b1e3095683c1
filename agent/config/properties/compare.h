// Settings as text: to show them, and to compare them between nodes and between loads.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "config/settings.h"

namespace efm::config {

using PropertyValues = std::map<std::string, std::string>;

// Every property's value, with secrets masked.
PropertyValues values_in_force(const Settings& settings);

// The properties that should be the same on every node. None is a secret.
PropertyValues must_match(const Settings& settings);

// The names of the properties that differ and that a running agent can take over.
std::vector<std::string> reloadable_changes(const Settings& running, const Settings& loaded);

// The names of the properties that differ and that take effect only at the agent's start.
std::vector<std::string> changes_needing_restart(const Settings& running, const Settings& loaded);

// `running`, with the reloadable properties and the peers of `loaded`.
Settings take_reloadable(const Settings& running, const Settings& loaded);

}  // namespace efm::config
