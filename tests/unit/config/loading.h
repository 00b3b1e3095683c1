#pragma once

#include <gmock/gmock.h>

#include "config/properties/compare.h"
#include "config/properties/loader.h"

namespace efm::config {

using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

inline Loaded load_exactly(std::string_view properties, std::string_view nodes = "") {
  return load_text(locate_files("sales"), properties, nodes);
}

// `lines` come first, so that their numbers are plain to see. The rest alone draws no warning.
inline Loaded load_with(const std::string& lines, std::string_view nodes = "") {
  const auto unless_set = [&](const std::string& name, const std::string& value) {
    return ("\n" + lines).find("\n" + name + "=") == std::string::npos ? "\n" + name + "=" + value : "";
  };
  return load_exactly(
      lines + unless_set("bind.address", "192.0.2.11:7800") + unless_set("user.email", "dba@example.com"), nodes);
}

inline std::string errors_of(const Loaded& loaded) {
  return to_string(loaded.diagnostics.errors);
}

inline std::string warnings_of(const Loaded& loaded) {
  return to_string(loaded.diagnostics.warnings);
}

inline const std::string database_lines = "db.user=efm\ndb.database=postgres\ndb.port=5432\ndb.data.dir=/srv/data\n";

}  // namespace efm::config
