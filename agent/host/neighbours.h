#pragma once

#include <string>

#include "host/ip_address.h"

namespace efm::host {

// Tells the hosts on the interface's link that `address`, which it must have, is now here. Failures are exceptions.
void announce_to_neighbours(const IpAddress& address, const std::string& interface);

}  // namespace efm::host
