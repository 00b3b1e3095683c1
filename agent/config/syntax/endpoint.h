// Node names and the addresses at which agents listen.
#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>

#include "core/base/types.h"

namespace efm::config {

struct Endpoint {
  std::string host;  // Canonical.
  std::uint16_t port = 0;

  auto operator<=>(const Endpoint&) const = default;
};

// The one spelling of an address or a host name: lower case, an IP address as inet_ntop writes it, no brackets.
NodeName canonical_node_name(std::string_view text);

// Like canonical_node_name, but throws std::invalid_argument unless `text` is an IP address or a host name.
NodeName parse_node_name(std::string_view text);

// Reads "host:port" or "[IPv6 address]:port". Throws std::invalid_argument.
Endpoint parse_endpoint(std::string_view text);
std::string to_string(const Endpoint& endpoint);

bool is_ipv4_address(const std::string& host);
bool is_ipv6_address(const std::string& host);
bool is_loopback(const std::string& host);

}  // namespace efm::config
