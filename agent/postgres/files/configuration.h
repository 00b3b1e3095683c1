// The settings that the server would start with, read from all the places that can hold them.
#pragma once

#include "postgres/files/data_directory.h"

namespace efm::postgres {

struct ConfigurationLine {
  fs::path file;
  std::size_t offset = 0;
  std::string name;
  std::string value;
};

// Those of postgresql.conf, its includes and postgresql.auto.conf, in the order in which PostgreSQL reads them.
// A file that cannot be read is left out: the server does not start with it either.
std::vector<ConfigurationLine> configuration_lines(const DataDirectory& directory);

// What the options of a postmaster set.
Parameters parameters_in(const std::vector<std::string>& options);

// The last line for each name, unless the options of the last run override it.
Parameters configured_parameters(const DataDirectory& directory);

}  // namespace efm::postgres
