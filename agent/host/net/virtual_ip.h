// The address that follows the primary. Changing it needs CAP_NET_ADMIN, and announcing it CAP_NET_RAW.
#pragma once

#include <optional>
#include <string>

#include "host/loop/deadline.h"
#include "host/net/ip_address.h"

namespace efm::host {

struct VirtualIpSettings {
  std::string address;  // Or a host name.
  std::string interface;
  int prefix_length = 0;
  std::uint16_t database_port = 0;

  bool operator==(const VirtualIpSettings&) const = default;
};

// Failures are exceptions. Only the constructor, which may resolve a name, and find_other_holder() block.
class VirtualIp {
 public:
  static constexpr Duration max_resolve_time{5000};

  explicit VirtualIp(const VirtualIpSettings& settings, const Deadline& deadline = Deadline(max_resolve_time));

  const IpAddress& address() const { return address_; }

  // Some interface of this host has the address, with whatever prefix.
  bool is_held() const;
  // How another host shows that it has the address, as in "another host answers pings for it". It takes a moment.
  std::optional<std::string> find_other_holder(const std::stop_token& stop) const;
  // Does nothing if the interface has the address. A copy that IPv6 has disabled as a duplicate is removed and
  // reported by an exception, so that the next call succeeds.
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
