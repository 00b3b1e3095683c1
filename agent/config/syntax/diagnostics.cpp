#include "config/syntax/diagnostics.h"

#include <fmt/core.h>

namespace efm::config {

std::string to_string(const Diagnostic& diagnostic) {
  const Place& place = diagnostic.place;
  if (place.line == 0) {
    return fmt::format("{}: {}", place.file.string(), diagnostic.message);
  }
  return fmt::format("{}:{}: {}", place.file.string(), place.line, diagnostic.message);
}

std::string to_string(const std::vector<Diagnostic>& diagnostics) {
  std::string text;
  for (const Diagnostic& diagnostic : diagnostics) {
    text += (text.empty() ? "" : "\n") + to_string(diagnostic);
  }
  return text;
}

}  // namespace efm::config
