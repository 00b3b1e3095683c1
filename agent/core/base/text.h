// Small helpers for text, which every part of the agent shares. None depends on the locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace efm {

// Empty unless all of `text` is a number that fits.
template <typename Number>
std::optional<Number> to_number(std::string_view text, int base = 10) {
  Number number{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number, base);
  return error == std::errc{} && end == text.data() + text.size() ? std::optional(number) : std::nullopt;
}

// Empty fields count, except after the last separator.
inline std::vector<std::string_view> split_at(char separator, std::string_view text) {
  std::vector<std::string_view> fields;
  while (!text.empty()) {
    fields.push_back(text.substr(0, text.find(separator)));
    text.remove_prefix(std::min(text.size(), fields.back().size() + 1));
  }
  return fields;
}

// These two change ASCII letters only.
inline char to_lower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

inline std::string to_lower(std::string_view text) {
  std::string lower{text};
  for (char& letter : lower) {
    letter = to_lower(letter);
  }
  return lower;
}

inline bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

}  // namespace efm
