#pragma once

#include <cstdint>
#include <string>

#include "host/loop/deadline.h"

namespace efm::host {

enum class Door {
  open,
  closed,       // The host is there, and nothing listens.
  unreachable,  // No answer, or no route.
  untried,      // This host could not even try.
};

struct TcpProbeResult {
  Door door = Door::untried;
  std::string detail;  // In words for the DBA, unless it is open.
};

// Begins a TCP connection and drops it at once. `host` may be a name; one open address of it is enough.
TcpProbeResult probe_tcp(const std::string& host, std::uint16_t port, const Deadline& deadline);

}  // namespace efm::host
