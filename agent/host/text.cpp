#include "host/text.h"

#include <fmt/core.h>

#include <array>
#include <bit>

namespace efm::host {
namespace {

constexpr std::string_view white_space = " \t\n\v\f\r";

bool is_continuation_byte(char byte) {
  return (static_cast<unsigned char>(byte) & 0xC0U) == 0x80U;
}

// Besides the C0 and C1 controls: the line and paragraph separators, and the marks that reorder what follows them.
bool is_control(char32_t code) {
  return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

// The length of the character that `text` starts with, or 0 if that is a control character or not UTF-8.
std::size_t printable_length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) {
    return is_control(lead) ? 0 : 1;
  }
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  if (length < 2 || length > 4 || length > text.size()) {
    return 0;
  }
  char32_t code = lead & (0x7FU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if (!is_continuation_byte(byte)) {
      return 0;
    }
    code = (code << 6U) | (static_cast<unsigned char>(byte) & 0x3FU);
  }
  constexpr std::array<char32_t, 5> smallest_of_length{0, 0, 0x80, 0x800, 0x10000};
  const bool is_surrogate = code >= 0xD800 && code <= 0xDFFF;
  const bool is_valid = code >= smallest_of_length[length] && code <= 0x10FFFF && !is_surrogate;
  return is_valid && !is_control(code) ? length : 0;
}

std::string escape_byte(char byte) {
  switch (byte) {
    case '\n':
      return "\\n";
    case '\r':
      return "\\r";
    case '\t':
      return "\\t";
    default:
      return fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
  }
}

std::string escape_all_but(std::string_view kept, std::string_view text) {
  std::string result;
  result.reserve(text.size());
  while (!text.empty()) {
    const std::size_t length = kept.find(text.front()) != std::string_view::npos ? 1 : printable_length(text);
    if (length > 0) {
      result += text.substr(0, length);
      text.remove_prefix(length);
    } else {
      result += escape_byte(text.front());
      text.remove_prefix(1);
    }
  }
  return result;
}

}  // namespace

std::string one_line(std::string_view text) {
  return escape_all_but("", text);
}

std::string printable(std::string_view text) {
  return escape_all_but("\n\t", text);
}

std::string_view whole_characters(std::string_view text, std::size_t max_bytes) {
  if (text.size() <= max_bytes) {
    return text;
  }
  constexpr std::size_t max_continuation_bytes = 3;
  std::size_t end = max_bytes;
  while (end > 0 && max_bytes - end < max_continuation_bytes && is_continuation_byte(text[end])) {
    --end;
  }
  return text.substr(0, end);
}

std::string shorten(std::string_view text, std::size_t max_bytes) {
  if (text.size() <= max_bytes) {
    return std::string(text);
  }
  const std::string_view ellipsis = std::string_view("...").substr(0, max_bytes);
  return fmt::format("{}{}", whole_characters(text, max_bytes - ellipsis.size()), ellipsis);
}

std::string_view trim(std::string_view text) {
  const std::size_t first = text.find_first_not_of(white_space);
  if (first == std::string_view::npos) {
    return {};
  }
  return text.substr(first, text.find_last_not_of(white_space) - first + 1);
}

std::vector<std::string> split_words(std::string_view text) {
  std::vector<std::string> words;
  for (text = trim(text); !text.empty(); text = trim(text.substr(words.back().size()))) {
    words.emplace_back(text.substr(0, text.find_first_of(white_space)));
  }
  return words;
}

}  // namespace efm::host
