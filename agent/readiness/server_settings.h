// The local server's settings, both as they are in force and as its next start would have them.
#pragma once

#include <map>
#include <string>

#include "postgres/context.h"

namespace efm::readiness {

// The entries of a setting such as shared_preload_libraries.
std::vector<std::string> entries_of(std::string_view list);

class ServerSettings {
 public:
  // It asks the server and reads its files. Failures are exceptions.
  explicit ServerSettings(const postgres::Context& context);
  // As if the files held `configured`.
  ServerSettings(const postgres::Context& context, const postgres::Parameters& configured);
  // For a server that cannot be asked. It knows only what check_named_files() and check_memory() use.
  explicit ServerSettings(const postgres::Parameters& configured);

  // A name that is not among those that the checks use throws.
  const std::string& in_force(const std::string& name) const { return settings_.at(name).in_force; }
  const std::string& next(const std::string& name) const { return settings_.at(name).next; }
  bool is_from_command_line(const std::string& name) const { return settings_.at(name).is_from_command_line; }

  std::uint64_t number(const std::string& name) const;
  std::uint64_t next_number(const std::string& name) const;
  bool will_be_on(const std::string& name) const;

 private:
  struct Setting {
    std::string in_force;
    std::string next;
    bool is_from_command_line = false;
  };

  std::map<std::string, Setting> settings_;
};

}  // namespace efm::readiness
