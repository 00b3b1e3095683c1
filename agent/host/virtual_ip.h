// The address that follows the primary. Changing it needs CAP_NET_ADMIN, and announcing it CAP_NET_RAW.
#pragma once

#include <string>

#include "host/ip_address.h"

namespace efm::host {

struct VirtualIpSettings {
  std::string address;  // Or a host name.
  std::string interface;
  int prefix_length = 0;

  bool operator==(const VirtualIpSettings&) const = default;
};

// Failures are exceptions. Only the constructor can block, and only to resolve a name.
class VirtualIp {
 public:
  explicit VirtualIp(const VirtualIpSettings& settings);

  const IpAddress& address() const { return address_; }

  // Some interface of this host has the address, with whatever prefix.
  bool is_held() const;
  // Does nothing if the address is held. It throws if IPv6 has found the address in use elsewhere.
  void add() const;
  // Takes the address off every interface, and leaves all others.
  void remove() const;
  // Tells the neighbours once, by gratuitous ARP or an unsolicited neighbour advertisement.
  void announce() const;

 private:
  VirtualIpSettings settings_;
  IpAddress address_;
};

}  // namespace efm::host
