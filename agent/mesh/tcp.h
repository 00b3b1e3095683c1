// The mesh's sockets. All are non-blocking and close-on-exec.
#pragma once

#include <cstdint>
#include <string>

#include "core/base/types.h"
#include "host/files/descriptor.h"
#include "host/net/ip_address.h"

namespace efm::mesh {

struct ListeningSocket {
  host::Descriptor socket;
  host::IpAddress address;
  std::uint16_t port = 0;
};

// On the first address of `bind_host` that this host has. Blocks on the look-up. Throws std::runtime_error.
ListeningSocket listen_on(const std::string& bind_host, std::uint16_t port);

// Leaves from `source` if that is of the same family. Empty, with errno set, if the attempt fails at once.
host::Descriptor start_connecting(const host::IpAddress& source, const host::IpAddress& target);

// The outcome once the socket is writable: 0 or an errno.
int connect_error(int socket);

// Sets a connected socket up for small urgent messages, and to fail well within `node_timeout`.
void tune_connection(int socket, Duration node_timeout);

// TCP has timed out on this socket and is backing off, so it may stay silent long after the network heals.
bool is_backing_off(int socket);

// Without the port.
std::string remote_address(int socket);

}  // namespace efm::mesh
