// What a command of efmctl is. To add one, write its function and add a row in subcommands.cpp.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "efmctl/output/console.h"

namespace efm::ctl {

enum class Exit { success = 0, failure = 1, bad_usage = 2 };

inline Exit exit_by(bool is_success) {
  return is_success ? Exit::success : Exit::failure;
}

struct Parameter {
  enum class Kind {
    operand,
    optional_operand,
    operands,  // One or more.
    flag,
    option,
    repeated_option,
  };

  Kind kind{};
  std::string name;  // Without dashes.
  std::string help;
  std::string value_name;  // An option's, such as ADDRESS.
};

// What the command line gave, by the parameters' names.
struct Arguments {
  std::map<std::string, std::vector<std::string>> given;

  bool has(const std::string& name) const { return given.contains(name); }
  // Empty if it was not given.
  std::vector<std::string> all(const std::string& name) const {
    return has(name) ? given.at(name) : std::vector<std::string>{};
  }
  std::string get(const std::string& name) const { return has(name) ? given.at(name).back() : ""; }
  std::string cluster() const { return get("CLUSTER"); }
};

// An exception's message is shown to the user, and the exit status is `failure`.
using Handler = Exit (*)(const Arguments&, const Console&);

struct Subcommand {
  std::string name;
  std::string summary;
  std::vector<Parameter> parameters;
  Handler run = nullptr;
  std::string alias;
};

struct SubcommandGroup {
  std::string title;
  std::vector<Subcommand> subcommands;
};

std::vector<SubcommandGroup> subcommand_groups();

}  // namespace efm::ctl
