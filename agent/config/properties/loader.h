// Turns a cluster's properties and nodes files into Settings. It reads those two files and nothing else.
#pragma once

#include <string_view>

#include "config/settings.h"
#include "config/syntax/diagnostics.h"

namespace efm::config {

inline constexpr std::string_view default_config_folder = "/etc/efm";
inline constexpr std::string_view default_tls_folder = "/etc/efm/tls";

struct Loaded {
  Settings settings;  // With errors, whatever could be read: enough to find the control socket, not to run an agent.
  Diagnostics diagnostics;

  bool ok() const { return diagnostics.errors.empty(); }
};

// `cluster` is a name, for /etc/efm/NAME.properties, or the path of a properties file.
FileSettings locate_files(std::string_view cluster);

// Bad input is reported in the result, never thrown.
Loaded load(std::string_view cluster);

// Like load, for text that is in no file yet.
Loaded load_text(const FileSettings& files, std::string_view properties, std::string_view nodes);

}  // namespace efm::config
