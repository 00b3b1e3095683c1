#include "postgres/files/conf_file.h"

#include <fmt/core.h>

#include <stdexcept>

#include "core/base/text.h"
#include "host/text.h"

namespace efm::postgres {
namespace {

constexpr std::string_view escape_letters = "bfnrt";
constexpr std::string_view escaped_characters = "\b\f\n\r\t";

// Takes what follows a backslash off `rest`, which is not empty.
char take_escape(std::string_view& rest) {
  const std::string_view octal = rest.substr(0, std::min<std::size_t>(3, rest.find_first_not_of("01234567")));
  if (const auto code = to_number<int>(octal, 8)) {
    rest.remove_prefix(octal.size());
    return static_cast<char>(*code);
  }
  const char letter = rest.front();
  rest.remove_prefix(1);
  const std::size_t index = escape_letters.find(letter);
  return index == std::string_view::npos ? letter : escaped_characters[index];
}

std::string parameter_value(std::string_view rest) {
  if (!rest.starts_with('\'')) {
    return std::string(rest.substr(0, rest.find_first_of(" \t#")));
  }
  rest.remove_prefix(1);
  std::string value;
  while (!rest.empty()) {
    const char character = rest.front();
    rest.remove_prefix(1);
    if (character == '\'') {
      if (!rest.starts_with('\'')) {
        break;
      }
      rest.remove_prefix(1);
    }
    value += character == '\\' && !rest.empty() ? take_escape(rest) : character;
  }
  return value;
}

// Empty for a comment.
std::string parameter_name(std::string_view line) {
  line = host::trim(line);
  return to_lower(line.substr(0, line.find_first_of(" \t='#")));
}

std::string escape_parameter(const std::string& name, std::string_view value) {
  std::string escaped;
  for (const char character : value) {
    if (character == '\0') {
      throw std::invalid_argument(fmt::format("the value for {} contains a zero byte", name));
    }
    if (const std::size_t index = escaped_characters.find(character); index != std::string_view::npos) {
      escaped += {'\\', escape_letters[index]};
    } else {
      escaped.append(character == '\'' || character == '\\' ? 2 : 1, character);
    }
  }
  return escaped;
}

}  // namespace

Parameters parse_parameters(std::string_view text) {
  Parameters parameters;
  for (const std::string_view line : split_at('\n', text)) {
    const std::string name = parameter_name(line);
    if (name.empty()) {
      continue;
    }
    std::string_view rest = host::trim(host::trim(line).substr(name.size()));
    if (rest.starts_with('=')) {
      rest = host::trim(rest.substr(1));
    }
    parameters[name] = parameter_value(rest);
  }
  return parameters;
}

std::string without_parameters(std::string_view text, const Parameters& changes) {
  std::string result;
  for (const std::string_view line : split_at('\n', text)) {
    if (!changes.contains(parameter_name(line))) {
      result.append(line).append("\n");
    }
  }
  return result;
}

std::string with_parameters(std::string_view text, const Parameters& changes) {
  std::string result = without_parameters(text, changes);
  for (const auto& [name, value] : changes) {
    result += fmt::format("{} = '{}'\n", name, escape_parameter(name, value));
  }
  return result;
}

}  // namespace efm::postgres
