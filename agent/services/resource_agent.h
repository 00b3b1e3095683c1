// Drives one resource through its OCF agent, its LSB script or systemd.
#pragma once

#include <filesystem>
#include <optional>
#include <stop_token>
#include <string>

#include "config/services/services_file.h"
#include "core/model/action.h"

namespace efm::services {

// Blocks for at most the action's timeout. `state_folder` is where OCF agents keep their state; it is made if needed.
core::ActionResult perform(const core::ResourceAction& action, const std::filesystem::path& state_folder,
                           const std::stop_token& stop = {});

// Runs an OCF agent's meta-data action. Gives nothing if the agent is not installed, or does not answer.
std::optional<config::AgentMetadata> describe_agent(const std::string& agent);

}  // namespace efm::services
