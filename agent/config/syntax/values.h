// Reads single values. Each parser throws std::invalid_argument with the cause and the remedy.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "core/base/types.h"

namespace efm::config {

inline constexpr Duration max_duration = std::chrono::days{7};

// "true" or "false", in any letter case.
bool parse_boolean(std::string_view text);

int parse_integer(std::string_view text, int least, int most);

// A bare number is seconds; "250ms", "1.5s", "2min" and "1h" work too.
Duration parse_duration(std::string_view text, Duration least = {});

// With one of PostgreSQL's units, such as "512MB".
std::uint64_t parse_size(std::string_view text);
std::string format_size(std::uint64_t bytes);

// A number of bits, or an IPv4 netmask such as 255.255.255.0.
int parse_prefix_length(std::string_view text);

}  // namespace efm::config
