// The syntax of Java's properties files, which EFM uses.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "config/syntax/diagnostics.h"

namespace efm::config {

struct Entry {
  std::string key;
  std::string value;
  int line = 0;  // The first, if it has several.
};

// In the file's order, repeats included. Unlike Java, it drops white space at the end of a line.
std::vector<Entry> parse_properties(std::string_view text, const std::filesystem::path& file, Diagnostics& diagnostics);

// The form in which parse_properties reads `value` back.
std::string escape_value(std::string_view value);

}  // namespace efm::config
