#include "config/properties/field.h"

#include <fmt/core.h>
#include <net/if.h>

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "config/syntax/text.h"
#include "config/syntax/values.h"
#include "core/base/text.h"

namespace efm::config::field {
namespace {

// More standbys than any cluster has.
constexpr int max_count = 1000;

template <typename Value, typename Parse, typename Format>
Field bind_member(std::string type, Value& member, Parse parse, Format format) {
  return {std::move(type),
          [&member, parse](std::string_view value) { member = value.empty() ? Value{} : parse(value); },
          [&member, format]() -> std::string { return format(member); }};
}

using TextParser = std::string (*)(std::string_view);

Field bind_text(std::string type, std::string& member, TextParser parse) {
  return bind_member(std::move(type), member, parse, std::identity{});
}

Field bind_list(std::string type, std::vector<std::string>& member, TextParser parse, std::string_view separators) {
  const auto parse_each = [parse, separators](std::string_view value) {
    std::vector<std::string> items = split_list(value, separators);
    std::ranges::transform(items, items.begin(), parse);
    return items;
  };
  return bind_member(std::move(type), member, parse_each, [](const auto& items) { return join(items, " "); });
}

std::string number_or_blank(int number) {
  return number == 0 ? "" : std::to_string(number);
}

std::string parse_line(std::string_view value) {
  if (std::ranges::any_of(value, is_control)) {
    throw std::invalid_argument("the value holds a control character. Remove it, or write \\\\ for a backslash.");
  }
  return std::string{value};
}

std::string parse_absolute_path(std::string_view value) {
  if (!value.starts_with('/')) {
    throw std::invalid_argument(fmt::format(
        "{} is not an absolute path. Begin it with /; quotes, ~ and variables mean nothing here.", in_quotes(value)));
  }
  std::string path = parse_line(value);
  while (path.size() > 1 && path.ends_with('/')) {
    path.pop_back();
  }
  return path;
}

std::string parse_interface(std::string_view value) {
  // EFM 2 wanted an alias such as eth0:1, which is only a label on eth0.
  std::string name = parse_line(value.substr(0, value.find(':')));
  if (name.empty() || name.size() >= IFNAMSIZ || name.find_first_of("/ ") != std::string::npos) {
    throw std::invalid_argument(
        fmt::format("{} is not an interface's name. Write one such as eth0.", in_quotes(value)));
  }
  return name;
}

std::string parse_mail_address(std::string_view value) {
  if (value.find_first_of(" <>()[]\",;:\\") != std::string_view::npos || value.starts_with('@') ||
      value.ends_with('@') || std::ranges::count(value, '@') > 1) {
    throw std::invalid_argument(
        fmt::format("{} is not a mail address. Write a bare one, such as dba@example.com.", in_quotes(value)));
  }
  return parse_line(value);
}

std::string parse_url(std::string_view value) {
  const std::size_t scheme_end = value.find("://");
  const std::string scheme = to_lower(value.substr(0, scheme_end));
  if ((scheme != "http" && scheme != "https") || !value.substr(scheme.size()).starts_with("://") ||
      value.ends_with("://")) {
    throw std::invalid_argument("one of the words is not a URL. Begin each with https:// or http://.");
  }
  return parse_line(value);
}

}  // namespace

Field boolean(bool& member) {
  return bind_member("boolean", member, parse_boolean, [](bool value) { return value ? "true" : "false"; });
}

Field always_true() {
  return {"boolean", parse_boolean, [] { return "true"; }};
}

Field count(int& member) {
  return bind_member(
      "number", member, [](std::string_view value) { return parse_integer(value, 0, max_count); },
      [](int value) { return std::to_string(value); });
}

Field optional_count(std::optional<int>& member) {
  return bind_member(
      "number", member, [](std::string_view value) { return std::optional{parse_integer(value, 1, max_count)}; },
      [](std::optional<int> value) { return number_or_blank(value.value_or(0)); });
}

Field port(std::uint16_t& member) {
  const auto parse = [](std::string_view value) {
    return static_cast<std::uint16_t>(parse_integer(value, 1, std::numeric_limits<std::uint16_t>::max()));
  };
  return bind_member("port", member, parse, number_or_blank);
}

Field prefix_length(int& member) {
  return bind_member("number", member, parse_prefix_length, number_or_blank);
}

Field time(Duration& member, Duration least) {
  return bind_member(
      "time", member, [least](std::string_view value) { return parse_duration(value, least); },
      [](Duration value) { return efm::to_string(value); });
}

Field size(std::uint64_t& member) {
  return bind_member("size", member, parse_size, format_size);
}

Field optional_size(std::uint64_t& member) {
  return {"size", [&member](std::string_view value) { member = value.empty() ? 0 : parse_size(value); },
          [&member] { return member == 0 ? std::string{} : format_size(member); }};
}

Field text(std::string& member) {
  return bind_text("text", member, parse_line);
}

Field free_text(std::string& member) {
  return bind_text("text", member, [](std::string_view value) { return std::string{value}; });
}

Field interface(std::string& member) {
  return bind_text("text", member, parse_interface);
}

Field absolute_path(Path& member) {
  return bind_member(
      "path", member, [](std::string_view value) { return Path{parse_absolute_path(value)}; }, std::identity{});
}

Field any_path(Path& member) {
  return bind_member(
      "path", member, [](std::string_view value) { return Path{parse_line(value)}; }, std::identity{});
}

Field command(CommandLine& member) {
  const auto parse = [](std::string_view value) {
    CommandLine words = split_at_blanks(value);
    if (!words.empty()) {
      words.front() = parse_absolute_path(words.front());
    }
    return words;
  };
  return bind_member("command", member, parse, [](const CommandLine& words) { return join(words, " "); });
}

Field host(std::string& member) {
  return bind_text("address", member, parse_node_name);
}

Field hosts(std::vector<std::string>& member) {
  return bind_list("addresses", member, parse_node_name, ",;");
}

Field endpoint(Endpoint& member) {
  return bind_member("address:port", member, parse_endpoint,
                     [](const Endpoint& value) { return value.host.empty() ? "" : to_string(value); });
}

Field endpoints(std::vector<std::string>& member) {
  return bind_list(
      "address:port list", member, [](std::string_view value) { return to_string(parse_endpoint(value)); }, ",;");
}

Field mail_address(std::string& member) {
  return bind_text("mail address", member, parse_mail_address);
}

Field mail_addresses(std::vector<std::string>& member) {
  return bind_list("mail addresses", member, parse_mail_address, ",;");
}

Field urls(std::vector<std::string>& member) {
  return bind_list("URLs", member, parse_url, "");
}

std::size_t parse_choice(std::string_view text, const std::vector<std::string>& words, const Synonyms& synonyms) {
  std::string wanted = to_lower(text);
  for (const auto& [synonym, meant] : synonyms) {
    if (wanted == to_lower(synonym)) {
      wanted = to_lower(meant);
    }
  }
  const auto found = std::ranges::find(words, wanted, [](const std::string& each) { return to_lower(each); });
  if (found == words.end()) {
    throw std::invalid_argument(fmt::format("{} is not valid. Write one of {}.", in_quotes(text), choice_type(words)));
  }
  return static_cast<std::size_t>(found - words.begin());
}

std::string choice_type(const std::vector<std::string>& words) {
  return join(words, ", ");
}

std::vector<std::string> split_list(std::string_view text, std::string_view separators) {
  std::string spaced{text};
  std::ranges::replace_if(
      spaced, [&](char c) { return separators.find(c) != std::string_view::npos; }, ' ');
  return split_at_blanks(spaced);
}

Field word(std::string& member, const std::vector<std::string>& words) {
  return bind_member(
      choice_type(words), member, [words](std::string_view value) { return words[parse_choice(value, words, {})]; },
      std::identity{});
}

}  // namespace efm::config::field
