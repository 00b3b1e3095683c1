#pragma once

#include <string>
#include <vector>

#include "host/loop/deadline.h"
#include "host/net/ip_address.h"

namespace efm::host {

// The addresses of a host name or a numeric address, best first; never none. It throws std::runtime_error otherwise.
// It blocks for as long as the system's resolver does.
std::vector<IpAddress> resolve(const std::string& host);

// Gives up at the deadline.
std::vector<IpAddress> resolve(const std::string& host, const Deadline& deadline);

// Falls back on the last answer that any part of this program got, since a dead node's name may stop resolving.
std::vector<IpAddress> resolve_or_recall(const std::string& host, const Deadline& deadline);

// What this host calls itself. It never blocks.
std::string host_name();

// That name as the resolver completes it, like hostname -f. If the resolver cannot, it is the name as it is.
std::string full_host_name(const Deadline& deadline);

}  // namespace efm::host
