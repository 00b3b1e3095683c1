// This host's addresses, and the networks that they lie in. Failures are exceptions with the cause and the remedy.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/properties/compare.h"

namespace efm::ctl::setup {

// In all of these, `node` is an address or a host name, and a network is written as 192.0.2.0/24.

config::Endpoint with_default_port(const std::string& text, std::uint16_t port);

bool is_this_host(const NodeName& node);

// The only IPv4 address in the network of `virtual_ip`, which may be empty, or else the only one of the host.
NodeName guess_own_address(const std::string& virtual_ip);

// That of the interface which has the address.
std::string network_of(const NodeName& node);

// A bare address is a network of one.
std::string parse_network(const std::string& text);

// A network of one for each address of `node` that lies in none of `networks`.
std::vector<std::string> addresses_outside(const std::vector<std::string>& networks, const NodeName& node);

// Adds the interface and the prefix that virtual.ip lacks: those of its network, or else those of `node`.
void complete_virtual_ip(config::PropertyValues& values, const NodeName& node);

// Whether a value of listen_addresses covers every address.
bool listens_everywhere(const std::string& listen_addresses);

}  // namespace efm::ctl::setup
