// Helpers for the UTF-8 text that people type.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace efm::config {

// Blanks are ASCII's white space, and the invisible characters that come with text pasted from a web page.
std::string_view trim_leading_blanks(std::string_view text);
std::string_view trim_blanks(std::string_view text);
std::vector<std::string> split_at_blanks(std::string_view text);

std::string join(const std::vector<std::string>& words, std::string_view separator);

void append_utf8(std::string& text, char32_t code_point);

bool is_control(char c);

// On one line, shortened and in double quotes, for a message.
std::string in_quotes(std::string_view text);

// The candidate that `word` is most likely a slip for, if any is close.
std::optional<std::string> nearest_word(std::string_view word, const std::vector<std::string>& candidates);

}  // namespace efm::config
