#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/base/types.h"
#include "host/net/ip_address.h"

namespace efm::mesh {

// Where this node's dialling of one peer stands.
struct Contact {
  struct Failure {
    Instant since;
    std::string text;  // The address tried, and how it failed.
  };

  host::IpAddress source;
  std::optional<host::IpAddress> target;  // With the port. Set while it takes TCP connections there.
  std::optional<Failure> failure;         // Set from a failed attempt until there is a working connection.
};

using Contacts = std::map<NodeName, Contact>;

}  // namespace efm::mesh
