#include "config/services/xml.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/services/services_file.h"
#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/text.h"

namespace efm::config {
namespace {

std::optional<Duration> services_time_unit(std::string_view unit) {
  using namespace std::chrono_literals;
  static const std::map<std::string_view, Duration> units{
      {"", 1s}, {"ms", 1ms}, {"s", 1s}, {"sec", 1s}, {"m", 1min}, {"min", 1min}, {"h", 1h}, {"d", 24h}, {"w", 168h}};
  const auto found = units.find(unit);
  return found == units.end() ? std::nullopt : std::optional{found->second};
}

}  // namespace

std::optional<Duration> parse_services_time(std::string_view text) {
  constexpr std::string_view digits = "0123456789";
  const std::string lower = to_lower(trim_blanks(text));
  std::string_view rest = lower;
  Duration total{};
  do {
    const std::size_t unit_start = std::min(rest.find_first_not_of(digits), rest.size());
    const std::size_t unit_end = std::min(rest.find_first_of(digits, unit_start), rest.size());
    const std::string_view unit_text = trim_blanks(rest.substr(unit_start, unit_end - unit_start));
    const auto count = to_number<unsigned>(rest.substr(0, unit_start));
    const auto unit = services_time_unit(unit_text);
    rest.remove_prefix(unit_end);
    if (!count || !unit || (unit_text.empty() && !rest.empty())) {
      return std::nullopt;
    }
    total += *count * *unit;
    if (total > max_services_time) {
      return std::nullopt;
    }
  } while (!rest.empty());
  return total;
}

XmlSource::XmlSource(std::string_view text, std::filesystem::path file, Diagnostics& diagnostics)
    : file_(std::move(file)), line_starts_{0}, diagnostics_(diagnostics) {
  for (std::size_t end = text.find('\n'); end != std::string_view::npos; end = text.find('\n', end + 1)) {
    line_starts_.push_back(static_cast<std::ptrdiff_t>(end) + 1);
  }
}

Place XmlSource::place_of(std::ptrdiff_t offset) const {
  return {file_, static_cast<int>(std::ranges::upper_bound(line_starts_, offset) - line_starts_.begin())};
}

std::vector<XmlElement> XmlElement::children() const {
  std::vector<XmlElement> elements;
  for (const pugi::xml_node child : node_.children()) {
    if (child.type() != pugi::node_element) {
      continue;
    }
    const XmlElement& element = elements.emplace_back(child, *source_);
    std::set<std::string_view> seen;
    for (const pugi::xml_attribute attribute : child.attributes()) {
      if (!seen.insert(attribute.name()).second) {
        element.error(fmt::format("the attribute {} is given twice. Remove one.", in_quotes(attribute.name())));
      }
      if (std::string_view{attribute.value()}.size() > max_services_value_bytes) {
        element.error(fmt::format("the value of {} is longer than {} bytes.", in_quotes(attribute.name()),
                                  max_services_value_bytes));
      }
    }
  }
  return elements;
}

void XmlElement::error(std::string message) const {
  source_->diagnostics().error(source_->place_of(node_.offset_debug()), std::move(message));
}

void XmlElement::warn(std::string message) const {
  source_->diagnostics().warn(source_->place_of(node_.offset_debug()), std::move(message));
}

void XmlElement::warn_of_unused_section() const {
  warn(fmt::format("the section <{}> is not used.", host::one_line(tag())));
}

void XmlElement::warn_of_unused_attributes() const {
  const std::vector<std::string> known{read_.begin(), read_.end()};
  for (const pugi::xml_attribute attribute : node_.attributes()) {
    if (!read_.contains(attribute.name())) {
      const auto meant = nearest_word(attribute.name(), known);
      warn(fmt::format("the attribute {} of <{}> is not used.{}", in_quotes(attribute.name()), host::one_line(tag()),
                       meant ? fmt::format(" Did you mean {}?", *meant) : ""));
    }
  }
}

void XmlElement::refuse(const char* attribute, std::string_view value, std::string_view expected) const {
  error(fmt::format("{}={} is not valid. It must be {}.", attribute, in_quotes(value), expected));
}

std::optional<std::string> XmlElement::text(const char* attribute) {
  read_.insert(attribute);
  const std::string_view value = trim_blanks(node_.attribute(attribute).value());
  return value.empty() ? std::nullopt : std::optional{std::string{value}};
}

std::optional<std::string> XmlElement::name(const char* attribute) {
  auto value = text(attribute);
  if (!value) {
    error(fmt::format("<{}> needs the attribute {}.", host::one_line(tag()), attribute));
  } else if (value->size() > max_services_name_bytes || host::one_line(*value) != *value) {
    refuse(attribute, *value, fmt::format("at most {} bytes, without control characters", max_services_name_bytes));
    return std::nullopt;
  }
  return value;
}

std::optional<bool> XmlElement::flag(const char* attribute) {
  constexpr auto yes = std::to_array<std::string_view>({"1", "yes", "y", "true", "t", "on", "enabled"});
  constexpr auto no = std::to_array<std::string_view>({"0", "no", "n", "false", "f", "off", "disabled"});
  const auto value = text(attribute);
  if (!value) {
    return std::nullopt;
  }
  const std::string word = to_lower(*value);
  const bool is_yes = std::ranges::count(yes, word) > 0;
  if (!is_yes && std::ranges::count(no, word) == 0) {
    refuse(attribute, *value, "1 or 0, yes or no, on or off, or true or false");
    return std::nullopt;
  }
  return is_yes;
}

std::optional<unsigned> XmlElement::number(const char* attribute, unsigned least, unsigned most) {
  const auto value = text(attribute);
  if (!value) {
    return std::nullopt;
  }
  const auto number = to_number<unsigned>(*value);
  if (!number || *number < least || *number > most) {
    refuse(attribute, *value, fmt::format("a whole number in the range {} to {}", least, most));
    return std::nullopt;
  }
  return number;
}

std::optional<Duration> XmlElement::time(const char* attribute, Duration least) {
  const auto value = text(attribute);
  if (!value) {
    return std::nullopt;
  }
  const auto time = parse_services_time(*value);
  if (!time || *time < least) {
    refuse(attribute, *value, fmt::format("a time from {} to a year, such as 30, 500ms or 2m", efm::to_string(least)));
    return std::nullopt;
  }
  return time;
}

std::optional<std::size_t> XmlElement::index_among(const char* attribute, const std::vector<std::string>& words) {
  const auto value = text(attribute);
  if (!value) {
    return std::nullopt;
  }
  const auto found = std::ranges::find(words, to_lower(*value));
  if (found == words.end()) {
    refuse(attribute, *value, "one of " + join(words, ", "));
    return std::nullopt;
  }
  return found - words.begin();
}

std::map<std::string, std::string> XmlElement::take_rest() {
  std::map<std::string, std::string> rest;
  for (const pugi::xml_attribute attribute : node_.attributes()) {
    // rgmanager's own modifiers begin with two underscores, and are no business of an agent's.
    if (!std::string_view{attribute.name()}.starts_with("__") && read_.insert(attribute.name()).second) {
      rest.emplace(attribute.name(), attribute.value());
    }
  }
  return rest;
}

}  // namespace efm::config
