// Writes a commented properties file: the sample, and what efmctl init and upgrade-conf produce.
#pragma once

#include <string>

#include "config/properties/compare.h"

namespace efm::config {

// Every property under its meaning. One that has no value in `values` is commented out and shows its default.
std::string format_properties(const PropertyValues& values);

}  // namespace efm::config
