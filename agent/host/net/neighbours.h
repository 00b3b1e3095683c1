#pragma once

#include <optional>
#include <string>

#include "host/loop/deadline.h"
#include "host/net/ip_address.h"

namespace efm::host {

// Tells the hosts on the interface's link that `address`, which it must have, is now here. Failures are exceptions.
void announce_to_neighbours(const IpAddress& address, const std::string& interface);

// The hardware address of another host on the interface's link that has the IPv4 `address`. It is asked for by ARP, in
// the way of RFC 5227, which changes nobody's cache. Empty also if this cannot be asked. It takes until the deadline.
std::optional<std::string> find_neighbour_with(const IpAddress& address, const std::string& interface,
                                               const Deadline& deadline);

}  // namespace efm::host
