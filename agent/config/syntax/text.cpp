#include "config/syntax/text.h"

#include <algorithm>
#include <array>
#include <numeric>

#include "core/base/text.h"
#include "host/text.h"

namespace efm::config {
namespace {

constexpr std::size_t max_quoted_bytes = 80;

constexpr std::array<std::string_view, 11> white_space = {
    " ",      "\t", "\n", "\r", "\f", "\v",
    "\u00a0",  // No-break space.
    "\u200b",  // Zero-width space.
    "\u202f",  // Narrow no-break space.
    "\u3000",  // Ideographic space.
    "\ufeff",  // A byte-order mark, where two files were joined.
};

std::size_t leading_space_bytes(std::string_view text) {
  const auto* space = std::ranges::find_if(white_space, [&](auto each) { return text.starts_with(each); });
  return space == white_space.end() ? 0 : space->size();
}

std::size_t trailing_space_bytes(std::string_view text) {
  const auto* space = std::ranges::find_if(white_space, [&](auto each) { return text.ends_with(each); });
  return space == white_space.end() ? 0 : space->size();
}

std::size_t edit_distance(std::string_view left, std::string_view right) {
  std::vector<std::size_t> row(right.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : left) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t replaced = diagonal + (c == right[i - 1] ? 0 : 1);
      diagonal = row[i];
      row[i] = std::min({replaced, row[i] + 1, row[i - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string_view trim_leading_blanks(std::string_view text) {
  while (const std::size_t bytes = leading_space_bytes(text)) {
    text.remove_prefix(bytes);
  }
  return text;
}

std::string_view trim_blanks(std::string_view text) {
  text = trim_leading_blanks(text);
  while (const std::size_t bytes = trailing_space_bytes(text)) {
    text.remove_suffix(bytes);
  }
  return text;
}

std::vector<std::string> split_at_blanks(std::string_view text) {
  std::vector<std::string> words;
  for (text = trim_leading_blanks(text); !text.empty(); text = trim_leading_blanks(text)) {
    std::string& word = words.emplace_back();
    while (!text.empty() && leading_space_bytes(text) == 0) {
      word += text.front();
      text.remove_prefix(1);
    }
  }
  return words;
}

std::string join(const std::vector<std::string>& words, std::string_view separator) {
  std::string text;
  for (const std::string& word : words) {
    if (&word != &words.front()) {
      text += separator;
    }
    text += word;
  }
  return text;
}

void append_utf8(std::string& text, char32_t code_point) {
  if (code_point < 0x80) {
    text += static_cast<char>(code_point);
    return;
  }
  constexpr std::array<char32_t, 4> lead_bits = {0, 0xC0, 0xE0, 0xF0};
  unsigned followers = code_point < 0x800 ? 1 : (code_point < 0x10000 ? 2 : 3);
  text += static_cast<char>(lead_bits.at(followers) | (code_point >> (6 * followers)));
  while (followers-- > 0) {
    text += static_cast<char>(0x80U | ((code_point >> (6 * followers)) & 0x3FU));
  }
}

bool is_control(char c) {
  return static_cast<unsigned char>(c) < 0x20 || c == 0x7F;
}

std::string in_quotes(std::string_view text) {
  return '"' + host::one_line(host::shorten(text, max_quoted_bytes)) + '"';
}

std::optional<std::string> nearest_word(std::string_view word, const std::vector<std::string>& candidates) {
  if (word.size() > max_quoted_bytes) {
    return std::nullopt;
  }
  const std::string lower = to_lower(word);
  std::optional<std::string> nearest;
  std::size_t least = std::max<std::size_t>(2, word.size() / 3) + 1;
  for (const std::string& candidate : candidates) {
    const std::size_t distance = edit_distance(lower, to_lower(candidate));
    if (distance < least) {
      least = distance;
      nearest = candidate;
    }
  }
  return nearest;
}

}  // namespace efm::config
