// What no single value shows: missing properties, contradictions and risks.
#pragma once

#include "config/properties/assignments.h"
#include "config/settings.h"
#include "config/syntax/diagnostics.h"

namespace efm::config {

// `assignments` says what the file sets and where, including the values that could not be read.
void check_rules(const Settings& settings, const Assignments& assignments, Diagnostics& diagnostics);

// Whether a path leads through a folder with a name such as efm-5.0.
bool names_folder_of_efm(std::string_view text);

}  // namespace efm::config
