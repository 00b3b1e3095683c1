// Reads text as people save it.
#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "config/syntax/diagnostics.h"

namespace efm::config {

// Far more than any configuration needs; it guards against a path that names the wrong file.
inline constexpr std::size_t max_text_file_bytes = std::size_t{1} << 20U;

// Turns UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, into UTF-8 whose lines end in "\n".
// A line that is not valid UTF-8 is read as Latin-1 (Windows-1252), with a warning unless it is a # comment.
// Anything else is an error, and gives nothing.
std::optional<std::string> decode_text(std::string_view bytes, const std::filesystem::path& file,
                                       Diagnostics& diagnostics);

// Reads and decodes a file. One that is missing, unreadable or too large is an error, and gives nothing.
std::optional<std::string> read_text_file(const std::filesystem::path& file, Diagnostics& diagnostics);

// Writes durably, with the permissions and the owner of `model` if that is a regular file. It throws on failure.
void write_text_file(const std::filesystem::path& file, std::string_view text, const std::filesystem::path& model);

}  // namespace efm::config
