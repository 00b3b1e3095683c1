#include "config/properties/properties_file.h"

#include <fmt/core.h>

#include <charconv>
#include <cstdint>
#include <stdexcept>

#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

constexpr std::string_view escape_letters = "tnrf";
constexpr std::string_view escaped_characters = "\t\n\r\f";

bool is_continued(std::string_view line) {
  const std::size_t backslashes = line.size() - (line.find_last_not_of('\\') + 1);
  return backslashes % 2 == 1;
}

// Takes "\uXXXX" off the front of `text`.
char32_t take_utf16_unit(std::string_view& text) {
  constexpr std::size_t length = 6;
  std::uint16_t unit = 0;
  if (text.size() < length || !text.starts_with("\\u") ||
      std::from_chars(text.data() + 2, text.data() + length, unit, 16).ptr != text.data() + length || unit == 0) {
    throw std::invalid_argument("a \\u escape names no character. Write \\uXXXX, or \\\\ for a backslash.");
  }
  text.remove_prefix(length);
  return unit;
}

char32_t take_code_point(std::string_view& text) {
  constexpr char32_t high_surrogates = 0xD800;
  constexpr char32_t low_surrogates = 0xDC00;
  constexpr char32_t surrogates_end = 0xE000;
  const char32_t first = take_utf16_unit(text);
  if (first < high_surrogates || first >= surrogates_end) {
    return first;
  }
  const char32_t second = take_utf16_unit(text);
  if (first >= low_surrogates || second < low_surrogates || second >= surrogates_end) {
    throw std::invalid_argument("a \\u escape is half of a character. Type the character itself.");
  }
  return 0x10000 + ((first - high_surrogates) << 10U) + (second - low_surrogates);
}

std::string unescape(std::string_view text) {
  std::string plain;
  while (!text.empty()) {
    if (text.starts_with("\\u")) {
      append_utf8(plain, take_code_point(text));
    } else if (text.front() == '\\' && text.size() > 1) {
      const std::size_t letter = escape_letters.find(text[1]);
      plain += letter == std::string_view::npos ? text[1] : escaped_characters[letter];
      text.remove_prefix(2);
    } else {
      plain += text.front();
      text.remove_prefix(1);
    }
  }
  return plain;
}

bool starts_with_separator(std::string_view text) {
  return text.starts_with('=') || text.starts_with(':');
}

bool starts_with_space(std::string_view text) {
  return trim_leading_blanks(text).size() != text.size();
}

Entry split_entry(std::string_view text, int line) {
  std::string_view rest = text;
  while (!rest.empty() && !starts_with_separator(rest) && !starts_with_space(rest)) {
    rest.remove_prefix(rest.front() == '\\' && rest.size() > 1 ? 2 : 1);
  }
  const std::string_view key = text.substr(0, text.size() - rest.size());
  rest = trim_leading_blanks(rest);
  if (starts_with_separator(rest)) {
    rest.remove_prefix(1);
  }
  return {unescape(key), unescape(trim_blanks(rest)), line};
}

}  // namespace

std::vector<Entry> parse_properties(std::string_view text, const std::filesystem::path& file,
                                    Diagnostics& diagnostics) {
  std::vector<Entry> entries;
  const std::vector<std::string_view> lines = split_at('\n', text);
  for (std::size_t next = 0; next < lines.size();) {
    std::string joined{trim_blanks(lines[next++])};
    const int first_line = static_cast<int>(next);
    if (joined.empty() || joined.starts_with('#') || joined.starts_with('!')) {
      continue;
    }
    while (is_continued(joined)) {
      joined.pop_back();
      joined += next < lines.size() ? trim_blanks(lines[next++]) : "";
    }
    try {
      entries.push_back(split_entry(joined, first_line));
    } catch (const std::invalid_argument& error) {
      diagnostics.error({file, first_line}, error.what());
    }
  }
  return entries;
}

std::string escape_value(std::string_view value) {
  std::string escaped;
  for (std::size_t i = 0; i < value.size(); ++i) {
    const char c = value[i];
    const bool is_outer_space = c == ' ' && (i == 0 || i + 1 == value.size());
    if (const std::size_t letter = escaped_characters.find(c); letter != std::string_view::npos) {
      escaped += {'\\', escape_letters[letter]};
    } else if (is_control(c) || is_outer_space) {
      escaped += fmt::format("\\u{:04x}", static_cast<int>(c));
    } else {
      escaped.append(c == '\\' ? 2 : 1, c);
    }
  }
  return escaped;
}

}  // namespace efm::config
