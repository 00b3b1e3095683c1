// The faults found in a configuration file, gathered so that all are reported at once.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace efm::config {

struct Place {
  std::filesystem::path file;
  int line = 0;  // 0: the file as a whole.
};

struct Diagnostic {
  Place place;
  std::string message;  // The cause, then the remedy.
};

struct Diagnostics {
  std::vector<Diagnostic> errors;
  std::vector<Diagnostic> warnings;

  void error(Place place, std::string message) { errors.push_back({std::move(place), std::move(message)}); }
  void warn(Place place, std::string message) { warnings.push_back({std::move(place), std::move(message)}); }
};

// "FILE:LINE: MESSAGE".
std::string to_string(const Diagnostic& diagnostic);

// One a line, without a final newline.
std::string to_string(const std::vector<Diagnostic>& diagnostics);

}  // namespace efm::config
