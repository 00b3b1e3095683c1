#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace efm::host {

// Valid UTF-8 without control characters, fit for a log line or a header. What is unfit becomes \n, \t, \r or \xNN.
std::string one_line(std::string_view text);

// Like one_line, but line feeds and tabs stay.
std::string printable(std::string_view text);

// The start of `text`: at most `max_bytes`, and never ending inside a character.
std::string_view whole_characters(std::string_view text, std::size_t max_bytes);

// The same, but text that was cut ends in "...".
std::string shorten(std::string_view text, std::size_t max_bytes);

// White space is ASCII's here. For what people type, see config/syntax/text.h.
std::string_view trim(std::string_view text);

// Splits at white space. Quotes mean nothing.
std::vector<std::string> split_words(std::string_view text);

}  // namespace efm::host
