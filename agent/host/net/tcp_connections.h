// The TCP connections of one local address, and the text in which one agent tells another of them.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "host/net/ip_address.h"

namespace efm::host {

// A list leaves out whatever is beyond this.
inline constexpr std::size_t max_listed_connections = 10000;

// An IPv4 address takes the first four.
using AddressBytes = std::array<std::uint8_t, 16>;

struct TcpConnection {
  AddressBytes peer{};
  std::uint16_t port = 0;
  std::uint16_t peer_port = 0;

  auto operator<=>(const TcpConnection&) const = default;
};

// Sorted.
using TcpConnections = std::vector<TcpConnection>;

// The address, and then a line "PEER PORT PEER_PORT..." for each peer and port.
std::string encode_connections(const IpAddress& address, const TcpConnections& connections);

// Empty if the text is about another address. Throws std::invalid_argument if it is malformed.
TcpConnections decode_connections(const IpAddress& address, std::string_view text);

}  // namespace efm::host
