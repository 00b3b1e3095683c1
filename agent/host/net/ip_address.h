#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>

namespace efm::host {

// An IPv4 or IPv6 address with a port, in the form that the socket calls take.
class IpAddress {
 public:
  IpAddress(const sockaddr* address, socklen_t size);
  // Empty unless `text` is a numeric address. It never asks DNS.
  static std::optional<IpAddress> parse(const std::string& text);

  int family() const { return storage_.ss_family; }
  bool is_v6() const { return family() == AF_INET6; }
  // 4 or 16, in network order.
  std::span<const std::uint8_t> bytes() const;
  // Without the port.
  std::string to_string() const;

  IpAddress with_port(std::uint16_t port) const;
  const sockaddr* socket_address() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  socklen_t socket_address_size() const { return size_; }

  // The port does not count.
  bool operator==(const IpAddress& other) const;

 private:
  sockaddr_storage storage_{};
  socklen_t size_;
};

struct Subnet {
  IpAddress address;
  unsigned prefix_length = 0;

  bool contains(const IpAddress& other) const;
};

}  // namespace efm::host
