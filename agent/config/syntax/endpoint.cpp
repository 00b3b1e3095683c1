#include "config/syntax/endpoint.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <array>
#include <optional>
#include <stdexcept>

#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

constexpr std::size_t max_host_name_bytes = 253;

std::optional<std::string> canonical_address(int family, const std::string& host) {
  in6_addr address{};
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (host.find('\0') != std::string::npos || inet_pton(family, host.c_str(), &address) != 1) {
    return std::nullopt;
  }
  return inet_ntop(family, &address, text.data(), text.size());
}

bool is_host_name(std::string_view name) {
  if (name.empty() || name.size() > max_host_name_bytes || name.starts_with('-') || name.starts_with('.') ||
      name.find("..") != std::string_view::npos ||
      name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_.") != std::string_view::npos) {
    return false;
  }
  // The resolver would take 10.1.2 or 010.0.0.1 for an address, and not for the one that was meant.
  const std::string_view last_label = name.substr(name.rfind('.') + 1);
  return last_label.find_first_not_of("0123456789") != std::string_view::npos;
}

std::uint16_t parse_port(std::string_view text) {
  const std::uint16_t port = to_number<std::uint16_t>(text).value_or(0);
  if (port == 0) {
    throw std::invalid_argument(fmt::format("{} is not a port. Use a number from 1 to 65535.", in_quotes(text)));
  }
  return port;
}

}  // namespace

NodeName canonical_node_name(std::string_view text) {
  text = trim_blanks(text);
  if (text.starts_with('[') && text.ends_with(']')) {
    text = text.substr(1, text.size() - 2);
  } else if (text.ends_with('.')) {
    text.remove_suffix(1);
  }
  const std::string name = to_lower(text);
  return canonical_address(AF_INET6, name).value_or(name);
}

NodeName parse_node_name(std::string_view text) {
  NodeName name = canonical_node_name(text);
  if (!is_ipv4_address(name) && !is_ipv6_address(name) && !is_host_name(name)) {
    throw std::invalid_argument(fmt::format(
        "{} is neither an IP address nor a host name. Write one such as 192.0.2.11 or db1.example.com, with no port.",
        in_quotes(text)));
  }
  return name;
}

Endpoint parse_endpoint(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || text.ends_with(']')) {
    throw std::invalid_argument(
        fmt::format("{} has no port. Write ADDRESS:PORT, such as 192.0.2.11:7800.", in_quotes(text)));
  }
  const std::string_view host = text.substr(0, colon);
  if (host.find(':') != std::string_view::npos && !host.starts_with('[')) {
    throw std::invalid_argument(fmt::format(
        "{} has more than one colon. Write ADDRESS:PORT, with an IPv6 address in brackets: [2001:db8::11]:7800.",
        in_quotes(text)));
  }
  return {parse_node_name(host), parse_port(text.substr(colon + 1))};
}

std::string to_string(const Endpoint& endpoint) {
  if (is_ipv6_address(endpoint.host)) {
    return fmt::format("[{}]:{}", endpoint.host, endpoint.port);
  }
  return fmt::format("{}:{}", endpoint.host, endpoint.port);
}

bool is_ipv4_address(const std::string& host) {
  return canonical_address(AF_INET, host).has_value();
}

bool is_ipv6_address(const std::string& host) {
  return canonical_address(AF_INET6, host).has_value();
}

bool is_loopback(const std::string& host) {
  return host == "localhost" || host == "::1" || (is_ipv4_address(host) && host.starts_with("127."));
}

}  // namespace efm::config
