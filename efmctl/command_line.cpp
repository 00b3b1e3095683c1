#include "efmctl/command_line.h"

#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <cctype>

#include "config/syntax/text.h"

namespace efm::ctl {
namespace {

std::string overall_usage(const std::vector<SubcommandGroup>& groups) {
  std::string text =
      "Usage: efmctl COMMAND CLUSTER [ARGUMENT...]\n"
      "       efmctl COMMAND --help\n"
      "       efmctl --version\n\n"
      "CLUSTER is a name, for /etc/efm/NAME.properties, or the path of a properties file.\n"
      "Flags take one dash or two.\n";
  for (const SubcommandGroup& group : groups) {
    text += fmt::format("\n{}:\n", group.title);
    for (const Subcommand& subcommand : group.subcommands) {
      text += fmt::format("  {:<25}{}\n", subcommand.name, subcommand.summary);
    }
  }
  return text;
}

const Subcommand& find_subcommand(const std::vector<SubcommandGroup>& groups, const std::string& name) {
  std::vector<std::string> names;
  for (const SubcommandGroup& group : groups) {
    for (const Subcommand& subcommand : group.subcommands) {
      if (!name.empty() && (name == subcommand.name || name == subcommand.alias)) {
        return subcommand;
      }
      names.push_back(subcommand.name);
    }
  }
  const auto nearest = config::nearest_word(name, names);
  const std::string remedy = nearest ? fmt::format("Did you mean {}?", *nearest) : "efmctl --help lists them.";
  throw CLI::ParseError(fmt::format("{} is not a command. {}", config::in_quotes(name), remedy), 1);
}

// EFM's flags have one dash, which CLI11 would read as a run of single letters.
void double_the_dashes(std::vector<std::string>& words) {
  for (std::string& word : words) {
    if (word == "--") {
      break;
    }
    if (word.size() > 2 && word[0] == '-' && std::isalpha(static_cast<unsigned char>(word[1])) != 0) {
      word.insert(0, "-");
    }
  }
}

CLI::Option* declare(CLI::App& parser, const Parameter& parameter) {
  using enum Parameter::Kind;
  if (parameter.kind == flag) {
    return parser.add_flag("--" + parameter.name)->description(parameter.help)->disable_flag_override();
  }
  const bool is_option = parameter.kind == option || parameter.kind == repeated_option;
  CLI::Option* declared = parser.add_option((is_option ? "--" : "") + parameter.name)->description(parameter.help);
  declared->type_name(parameter.value_name)->required(parameter.kind == operand || parameter.kind == operands);
  // An unset shell variable must not turn "promote that node" into "promote any node".
  declared->check([](const std::string& value) { return value.empty() ? "the value is empty" : ""; });
  if (parameter.kind == operands) {
    declared->expected(1, -1)->allow_extra_args();
  } else if (parameter.kind == repeated_option) {
    declared->take_all();
  }
  return declared;
}

Exit run_subcommand(const Subcommand& subcommand, std::vector<std::string> words, const Console& console) {
  CLI::App parser{subcommand.summary, "efmctl " + subcommand.name};
  std::map<std::string, const CLI::Option*> declared;
  for (const Parameter& parameter : subcommand.parameters) {
    declared[parameter.name] = declare(parser, parameter);
  }
  try {
    std::ranges::reverse(words);  // CLI11 takes them from the back.
    parser.parse(words);
  } catch (const CLI::CallForHelp&) {
    console.say(parser.help());
    return Exit::success;
  } catch (const CLI::ParseError& error) {
    throw CLI::ParseError(fmt::format("{}. See efmctl {} --help.", error.what(), subcommand.name), 1);
  }

  Arguments arguments;
  for (const auto& [name, option] : declared) {
    if (option->count() > 0) {
      arguments.given[name] = option->results();
    }
  }
  return subcommand.run(arguments, console);
}

Exit dispatch(std::vector<std::string> words, const Console& console) {
  const std::vector<SubcommandGroup> groups = subcommand_groups();
  if (words.empty()) {
    console.complain(overall_usage(groups));
    return Exit::bad_usage;
  }
  double_the_dashes(words);
  const std::string first = words.front();
  words.erase(words.begin());
  if (first == "--version") {
    console.say("efmctl " EFM_VERSION);
    return Exit::success;
  }
  if (first != "--help" && first != "-h" && first != "help") {
    return run_subcommand(find_subcommand(groups, first), std::move(words), console);
  }
  if (!words.empty()) {
    return run_subcommand(find_subcommand(groups, words.front()), {"--help"}, console);
  }
  console.say(overall_usage(groups));
  return Exit::success;
}

}  // namespace

Exit run_command_line(std::vector<std::string> words, const Console& console) {
  try {
    return dispatch(std::move(words), console);
  } catch (const CLI::ParseError& error) {
    console.complain(fmt::format("efmctl: {}", error.what()));
    return Exit::bad_usage;
  } catch (const std::exception& error) {
    console.complain(fmt::format("efmctl: {}", error.what()));
    return Exit::failure;
  }
}

}  // namespace efm::ctl
