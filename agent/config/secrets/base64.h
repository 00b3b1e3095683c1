#pragma once

#include <string>
#include <string_view>

namespace efm::config {

inline constexpr std::string_view base64_digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

std::string to_base64(std::string_view bytes);

// `digits` holds only base64_digits, and so no padding.
std::string from_base64(std::string_view digits);

}  // namespace efm::config
