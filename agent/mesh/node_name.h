// What a certificate can name.
#pragma once

#include <string>

namespace efm::mesh {

bool is_ip_address(const std::string& text);

// An IP address or a host name.
bool is_node_name(const std::string& text);

}  // namespace efm::mesh
