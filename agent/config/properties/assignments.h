// Sorts a file's entries out: which of them count, and under which of today's names.
#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "config/properties/properties_file.h"
#include "config/syntax/diagnostics.h"

namespace efm::config {

// By today's name. An entry's key is the name that the file uses. No value is blank.
using Assignments = std::map<std::string, Entry, std::less<>>;

// Warns of each entry that is unknown, odd or overruled, and once of all those that are merely out of date.
Assignments resolve_entries(const std::vector<Entry>& entries, const std::filesystem::path& file,
                            Diagnostics& diagnostics);

}  // namespace efm::config
