#include "host/net/ip_address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <netinet/in.h>

#include <algorithm>
#include <array>
#include <cstring>

namespace efm::host {

IpAddress::IpAddress(const sockaddr* address, socklen_t size) : size_(std::min<socklen_t>(size, sizeof storage_)) {
  std::memcpy(&storage_, address, size_);
}

std::optional<IpAddress> IpAddress::parse(const std::string& text) {
  sockaddr_in v4{.sin_family = AF_INET};
  if (::inet_pton(AF_INET, text.c_str(), &v4.sin_addr) == 1) {
    return IpAddress(reinterpret_cast<const sockaddr*>(&v4), sizeof v4);
  }
  // Unlike inet_pton, getaddrinfo understands a zone, as in fe80::1%eth0.
  const addrinfo hints{.ai_flags = AI_NUMERICHOST, .ai_family = AF_INET6};
  addrinfo* found = nullptr;
  if (::getaddrinfo(text.c_str(), nullptr, &hints, &found) != 0) {
    return std::nullopt;
  }
  const IpAddress v6(found->ai_addr, found->ai_addrlen);
  ::freeaddrinfo(found);
  return v6;
}

std::span<const std::uint8_t> IpAddress::bytes() const {
  const auto* start = reinterpret_cast<const std::uint8_t*>(&storage_);
  if (is_v6()) {
    return {start + offsetof(sockaddr_in6, sin6_addr), sizeof(in6_addr)};
  }
  return {start + offsetof(sockaddr_in, sin_addr), sizeof(in_addr)};
}

std::string IpAddress::to_string() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  ::inet_ntop(family(), bytes().data(), text.data(), text.size());
  return text.data();
}

IpAddress IpAddress::with_port(std::uint16_t port) const {
  static_assert(offsetof(sockaddr_in, sin_port) == offsetof(sockaddr_in6, sin6_port));
  IpAddress result = *this;
  const in_port_t network_port = htons(port);
  std::memcpy(reinterpret_cast<char*>(&result.storage_) + offsetof(sockaddr_in, sin_port), &network_port,
              sizeof network_port);
  return result;
}

bool IpAddress::operator==(const IpAddress& other) const {
  return std::ranges::equal(bytes(), other.bytes());
}

bool Subnet::contains(const IpAddress& other) const {
  if (other.family() != address.family()) {
    return false;
  }
  for (std::size_t bit = 0; bit < std::min<std::size_t>(prefix_length, 8 * address.bytes().size()); ++bit) {
    if (((address.bytes()[bit / 8] ^ other.bytes()[bit / 8]) & (0x80U >> (bit % 8))) != 0) {
      return false;
    }
  }
  return true;
}

}  // namespace efm::host
