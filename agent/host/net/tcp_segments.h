// TCP segments that the kernel would not send by itself, for the clients of an address that moves. They need
// CAP_NET_RAW. Failures are exceptions.
#pragma once

#include <string>

#include "host/files/descriptor.h"
#include "host/net/tcp_connections.h"

namespace efm::host {

// Sends each peer a tickle ACK from `address`, which this host must have. Its sequence number is wrong, so the peer
// answers with the right ones, and this host's kernel can reset a connection that it does not know. One that it knows
// comes to no harm.
void tickle(const IpAddress& address, const TcpConnections& connections);

// While no host has an address, its neighbours still send to the last one. A SYN that is dropped there costs its
// client a second or more. This refuses it, as a closed port would. It answers nothing else: no ARP, and no ping.
class Refuser {
 public:
  Refuser(const IpAddress& address, const std::string& interface);

  // Readable while there is work for refuse().
  int fd() const { return socket_.get(); }
  // It never blocks, and may leave work for the next call.
  void refuse() const;

 private:
  IpAddress address_;
  Descriptor socket_;
};

}  // namespace efm::host
