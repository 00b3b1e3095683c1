#include "mesh/node_name.h"

#include <arpa/inet.h>

#include <algorithm>
#include <string_view>

namespace efm::mesh {
namespace {

constexpr std::size_t max_host_name_size = 253;
constexpr std::size_t max_label_size = 63;

bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

// The underscore is not standard, but container platforms hand out names with it.
bool is_label_character(char c) {
  return is_digit(c) || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '-' || c == '_';
}

bool is_label(std::string_view label) {
  return !label.empty() && label.size() <= max_label_size && label.front() != '-' && label.back() != '-' &&
         std::all_of(label.begin(), label.end(), is_label_character);
}

// Unlike a host name in the properties, it is held to DNS's rules for each label, and may have capitals.
bool is_dns_name(std::string_view text) {
  if (text.size() > max_host_name_size) {
    return false;
  }
  for (auto dot = text.find('.'); dot != std::string_view::npos; dot = text.find('.')) {
    if (!is_label(text.substr(0, dot))) {
      return false;
    }
    text.remove_prefix(dot + 1);
  }
  // A last label of digits is a mistyped IP address.
  return is_label(text) && !std::all_of(text.begin(), text.end(), is_digit);
}

}  // namespace

bool is_ip_address(const std::string& text) {
  in6_addr parsed{};
  return text.find('\0') == std::string::npos &&
         (::inet_pton(AF_INET, text.c_str(), &parsed) == 1 || ::inet_pton(AF_INET6, text.c_str(), &parsed) == 1);
}

bool is_node_name(const std::string& text) {
  return is_ip_address(text) || is_dns_name(text);
}

}  // namespace efm::mesh
