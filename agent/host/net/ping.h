#pragma once

#include <optional>
#include <string>

#include "host/loop/deadline.h"

namespace efm::host {

enum class PingAnswer {
  answered,
  silent,          // No reply in time, or no route.
  could_not_ping,  // No privilege, an unknown name or a cancelled wait. It says nothing about the host.
};

struct PingResult {
  PingAnswer answer = PingAnswer::could_not_ping;
  std::string detail;  // In words for the DBA, unless answered.
};

// Spreads several echo requests over the time that is left, and returns at the first reply. `host` may be a name.
// It needs CAP_NET_RAW, or a group within net.ipv4.ping_group_range.
PingResult ping(const std::string& host, const Deadline& deadline);

// Why this process could ping nobody; none if it can. It sends nothing.
std::optional<std::string> why_cannot_ping();

}  // namespace efm::host
