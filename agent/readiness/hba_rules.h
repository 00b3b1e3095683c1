// pg_hba.conf as far as it can be understood without the server, which shows its rules only to a privileged role.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "host/net/ip_address.h"

namespace efm::readiness {

// The lines that are certainly wrong, each as "line 3: ...". The server knows more faults than these.
std::vector<std::string> evident_hba_faults(std::string_view text);

struct HbaClient {
  host::IpAddress address;
  std::string role;
  std::string database;  // Empty for physical replication.
  std::function<bool(const std::string& group)> is_member_of;
};

// False only if the client is certainly turned away. A rule that names hosts, patterns or files is taken to admit it.
bool may_admit(std::string_view text, const HbaClient& client);

}  // namespace efm::readiness
