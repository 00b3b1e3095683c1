// Reads tie.founding.file.
#pragma once

#include "config/settings.h"
#include "core/model/reset_plan.h"

namespace efm::config {

// The file's reset devices; none if the property is not set. Throws std::runtime_error if they could not serve.
core::ResetPlan load_founding_plan(const Settings& settings);

}  // namespace efm::config
