#include "host/net/tcp_connections.h"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <iterator>
#include <stdexcept>

namespace efm::host {
namespace {

// Removes the text up to `separator` from `rest`, and gives it.
std::string_view take_field(std::string_view& rest, char separator) {
  const std::string_view field = rest.substr(0, rest.find(separator));
  rest.remove_prefix(std::min(rest.size(), field.size() + 1));
  return field;
}

std::uint16_t take_port(std::string_view& line) {
  const std::string_view field = take_field(line, ' ');
  std::uint16_t port = 0;
  if (std::from_chars(field.begin(), field.end(), port).ptr != field.end() || port == 0) {
    throw std::invalid_argument("a list of connections has a port that is no number from 1 to 65535");
  }
  return port;
}

}  // namespace

std::string encode_connections(const IpAddress& address, const TcpConnections& connections) {
  std::string text = address.to_string();
  const TcpConnection* previous = nullptr;
  for (const TcpConnection& connection : connections) {
    if (previous == nullptr || previous->peer != connection.peer || previous->port != connection.port) {
      std::array<char, INET6_ADDRSTRLEN> peer{};
      ::inet_ntop(address.family(), connection.peer.data(), peer.data(), peer.size());
      fmt::format_to(std::back_inserter(text), "\n{} {}", peer.data(), connection.port);
    }
    fmt::format_to(std::back_inserter(text), " {}", connection.peer_port);
    previous = &connection;
  }
  return text;
}

TcpConnections decode_connections(const IpAddress& address, std::string_view text) {
  TcpConnections connections;
  if (take_field(text, '\n') != address.to_string()) {
    return connections;
  }
  while (!text.empty()) {
    std::string_view line = take_field(text, '\n');
    AddressBytes peer{};
    if (::inet_pton(address.family(), std::string{take_field(line, ' ')}.c_str(), peer.data()) != 1) {
      throw std::invalid_argument("a list of connections has a peer that is no address of the same family");
    }
    const std::uint16_t port = take_port(line);
    while (!line.empty() && connections.size() < max_listed_connections) {
      connections.push_back({peer, port, take_port(line)});
    }
  }
  std::sort(connections.begin(), connections.end());
  return connections;
}

}  // namespace efm::host
