#include "config/properties/template.h"

#include <fmt/core.h>

#include "config/properties/properties.h"
#include "config/properties/properties_file.h"
#include "config/syntax/text.h"

namespace efm::config {
namespace {

constexpr std::size_t comment_width = 100;

constexpr std::string_view introduction =
    "# The settings of one node. The file's name is the cluster's name; the nodes file lies beside it.\n"
    "# A property that is commented out or blank has its default. A bare time is seconds; 250ms and 5s work too.\n"
    "# Check the file with efmctl check-config, and apply changes with efmctl reload.\n";

std::string as_comment(std::string_view text) {
  std::string lines;
  std::string line = "#";
  for (const std::string& word : split_at_blanks(text)) {
    if (line.size() + 1 + word.size() > comment_width) {
      lines += line + '\n';
      line = "#";
    }
    line += ' ' + word;
  }
  return lines + line + '\n';
}

std::string explain_property(const Property& property) {
  std::string text{property.meaning};
  if (property.field.type.find(',') != std::string::npos) {
    text += fmt::format(" One of {}.", property.field.type);
  }
  if (!property.derived_default.empty()) {
    text += fmt::format(" Default: {}.", property.derived_default);
  }
  if (property.must_match) {
    text += " The same on every node.";
  }
  if (property.needs_restart) {
    text += " A change needs a restart.";
  }
  return as_comment(text);
}

}  // namespace

std::string format_properties(const PropertyValues& values) {
  std::string text{introduction};
  Settings defaults;
  for (const Section& section : sections_of(defaults)) {
    text += fmt::format("\n### {}\n", section.title);
    for (const Property& property : section.properties) {
      text += '\n' + explain_property(property);
      if (const auto given = values.find(std::string{property.name}); given != values.end()) {
        text += fmt::format("{}={}\n", property.name, escape_value(given->second));
      } else {
        text += fmt::format("#{}={}\n", property.name, property.derived_default.empty() ? property.field.show() : "");
      }
    }
  }
  return text;
}

}  // namespace efm::config
