// Runs a user's failover script.
#pragma once

#include <stop_token>

#include "core/placement/policy.h"

namespace efm::services {

// The script gets an input file of six lines, and writes the new run-time domain to an output file.
// It knows the nodes that have `aliases` by those.
core::PolicyAnswer run_policy_script(const core::PolicyQuestion& question, const std::stop_token& stop = {},
                                     const std::map<NodeName, std::string>& aliases = {});

}  // namespace efm::services
