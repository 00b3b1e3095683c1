#include "config/syntax/values.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <optional>
#include <span>
#include <stdexcept>

#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t factor;
};

constexpr std::array time_units = {Unit{"ms", 1},     Unit{"", 1000},      Unit{"s", 1000},
                                   Unit{"sec", 1000}, Unit{"min", 60'000}, Unit{"h", 3'600'000}};
constexpr std::array size_units = {Unit{"TB", 1ULL << 40U}, Unit{"GB", 1ULL << 30U}, Unit{"MB", 1ULL << 20U},
                                   Unit{"kB", 1ULL << 10U}, Unit{"B", 1}};
constexpr std::uint64_t min_size = 1ULL << 20U;
constexpr std::uint64_t max_size = 1ULL << 50U;

[[noreturn]] void refuse_value(std::string_view text, std::string_view complaint) {
  throw std::invalid_argument(fmt::format("{} {}", in_quotes(text), complaint));
}

// A number and one of `units`, in the smallest of them.
std::optional<double> parse_quantity(std::string_view text, std::span<const Unit> units) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  double number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number, std::chars_format::fixed);
  const std::string name = to_lower(trim_blanks(text.substr(digits.size())));
  const auto unit = std::ranges::find_if(units, [&](const Unit& each) { return to_lower(each.name) == name; });
  if (error != std::errc{} || end != digits.end() || unit == units.end()) {
    return std::nullopt;
  }
  return number * static_cast<double>(unit->factor);
}

// In much of the world, 1.500 is fifteen hundred.
bool may_have_thousands_separator(std::string_view text) {
  const std::size_t point = text.find('.');
  return point != std::string_view::npos && point > 0 && !text.starts_with('0') && text.size() == point + 4 &&
         text.find_first_not_of("0123456789.") == std::string_view::npos;
}

}  // namespace

bool parse_boolean(std::string_view text) {
  const std::string lower = to_lower(text);
  if (lower != "true" && lower != "false") {
    // Java reads every other word as false, so even "yes" may not have meant what it says.
    refuse_value(text, "is neither true nor false. Write one of the two.");
  }
  return lower == "true";
}

int parse_integer(std::string_view text, int least, int most) {
  const auto number = to_number<int>(text);
  if (!number || *number < least || *number > most) {
    refuse_value(text, fmt::format("is not valid. Write a whole number from {} to {}.", least, most));
  }
  return *number;
}

Duration parse_duration(std::string_view text, Duration least) {
  const std::optional<double> milliseconds = parse_quantity(text, time_units);
  if (!milliseconds) {
    refuse_value(text, "is not a time. Write seconds, or a number and a unit: 250ms, 1.5s, 2min, 1h.");
  }
  if (may_have_thousands_separator(text)) {
    refuse_value(text, "could be a fraction or thousands. Leave the point out, or add the unit s.");
  }
  if (*milliseconds < static_cast<double>(least.count()) || *milliseconds > static_cast<double>(max_duration.count())) {
    refuse_value(text, fmt::format("is out of range. Use a time from {} to {}h.", efm::to_string(least),
                                   std::chrono::floor<std::chrono::hours>(max_duration).count()));
  }
  const Duration duration{std::llround(*milliseconds)};
  if (duration == Duration{} && *milliseconds > 0) {
    refuse_value(text, "is less than a millisecond. Write 0, or a longer time.");
  }
  return duration;
}

std::uint64_t parse_size(std::string_view text) {
  const std::optional<double> bytes = parse_quantity(text, size_units);
  if (!bytes) {
    refuse_value(text, "is not a size. Write a number and a unit: 512MB, 8GB, 1TB.");
  }
  if (*bytes < static_cast<double>(min_size) || *bytes > static_cast<double>(max_size)) {
    refuse_value(text, fmt::format("is out of range. Use {} to {}.", format_size(min_size), format_size(max_size)));
  }
  return static_cast<std::uint64_t>(*bytes);
}

std::string format_size(std::uint64_t bytes) {
  const Unit& unit = *std::ranges::find_if(size_units, [&](const Unit& each) { return bytes % each.factor == 0; });
  return fmt::format("{}{}", bytes / unit.factor, unit.name);
}

int parse_prefix_length(std::string_view text) {
  in_addr netmask{};
  if (inet_pton(AF_INET, std::string{text}.c_str(), &netmask) != 1) {
    constexpr int ipv6_bits = 128;
    return parse_integer(text.starts_with('/') ? text.substr(1) : text, 1, ipv6_bits);
  }
  const std::uint32_t bits = ntohl(netmask.s_addr);
  if (bits == 0 || std::countl_one(bits) != std::popcount(bits)) {
    refuse_value(text, "is not a netmask. Write the prefix length, such as 24.");
  }
  return std::popcount(bits);
}

}  // namespace efm::config
