// Runs a user's failover script.
#pragma once

#include <stop_token>

#include "core/placement/policy.h"

namespace efm::services {

// The script gets an input file of six lines, and writes the new run-time domain to an output file.
core::PolicyAnswer run_policy_script(const core::PolicyQuestion& question, const std::stop_token& stop = {});

}  // namespace efm::services
