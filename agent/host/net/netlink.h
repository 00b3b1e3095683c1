// This host's addresses and their connections, through netlink. Failures are std::system_error.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "host/net/ip_address.h"
#include "host/net/tcp_connections.h"

struct mnl_socket;

namespace efm::host {

struct InterfaceAddress {
  IpAddress address;
  unsigned interface_index = 0;
  int prefix_length = 0;
  bool is_secondary = false;  // IPv4: an older address of the interface has the same subnet.
  bool is_duplicate = false;  // IPv6 found it in use elsewhere and has disabled it.
};

unsigned interface_index(const std::string& name);

struct Link {
  std::string name;
  bool is_up = false;  // It is switched on, and has a carrier.
};

Link find_link(unsigned interface_index);

std::vector<InterfaceAddress> list_addresses(int family);
void add_address(const InterfaceAddress& entry);
void delete_address(const InterfaceAddress& entry);

// Without this setting, deleting an IPv4 address deletes its secondaries too.
void enable_promote_secondaries(unsigned interface_index);

// Those of any program whose peer may still be waiting for this end. They outlast the removal of the address.
TcpConnections list_connections(const IpAddress& address);
// Whether a connection to this port is still open in both directions.
bool has_open_connection(const IpAddress& address, std::uint16_t port);

using NetlinkSocket = std::unique_ptr<mnl_socket, int (*)(mnl_socket*)>;

class AddressWatch {
 public:
  AddressWatch();

  // Readable from the change of any address until clear().
  int fd() const;
  void clear() const;

 private:
  NetlinkSocket socket_;
};

}  // namespace efm::host
