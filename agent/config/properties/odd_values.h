// Values that EFM runs with, and that the types of our properties would refuse.
#pragma once

#include <filesystem>
#include <optional>
#include <string_view>

#include "config/properties/assignments.h"

namespace efm::config {

// What the writer of "yes", "1" or "true # comment" meant; nothing if there is no telling.
std::optional<bool> guess_boolean(std::string_view text);

// Rewrites or removes each such value, and warns of how it was read. None of them switches a protection off.
void settle_odd_values(Assignments& assignments, const std::filesystem::path& file, Diagnostics& diagnostics);

}  // namespace efm::config
