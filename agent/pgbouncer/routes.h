// Where a pooler's databases lead. A shared pooler also has some that are none of this cluster's business.
#pragma once

#include <map>
#include <set>
#include <string>

#include "pgbouncer/console.h"

namespace efm::pgbouncer {

// It looks each name up once, so it serves one task or one check.
class Routes {
 public:
  Routes(std::string pooler_host, std::uint16_t database_port, host::Deadline deadline);

  // Whether `entry` leads to the cluster's port on one of `hosts`.
  bool leads_to(const Entry& entry, const std::set<std::string>& hosts);
  bool is_same_host(const std::string& one, const std::string& other);

 private:
  const std::set<std::string>& addresses_of(const std::string& name);

  std::string pooler_host_;
  std::uint16_t database_port_;
  host::Deadline deadline_;
  std::map<std::string, std::set<std::string>> addresses_;
};

}  // namespace efm::pgbouncer
