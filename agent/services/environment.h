// What a resource's agent is told, in the spellings of OCF, Linux-HA and Pacemaker.
#pragma once

#include <filesystem>
#include <map>
#include <string>

#include "core/model/action.h"

namespace efm::services {

using Environment = std::map<std::string, std::string>;

// $OCF_ROOT, or else /usr/lib/ocf.
std::filesystem::path ocf_root();

// What every agent needs, whatever it is asked.
Environment base_environment();

Environment environment_for(const core::ResourceAction& action);

}  // namespace efm::services
