#include "pgbouncer/routes.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "core/base/text.h"
#include "host/net/resolver.h"
#include "host/text.h"

namespace efm::pgbouncer {
namespace {

// Another cluster's name that does not resolve must not use up a switchover's time.
constexpr Duration longest_lookup{250};

}  // namespace

Routes::Routes(std::string pooler_host, std::uint16_t database_port, host::Deadline deadline)
    : pooler_host_{std::move(pooler_host)}, database_port_{database_port}, deadline_{std::move(deadline)} {}

bool Routes::leads_to(const Entry& entry, const std::set<std::string>& hosts) {
  if (entry.port != database_port_) {
    return false;
  }
  for (const std::string_view listed : split_at(',', entry.host.empty() ? std::string_view{"/"} : entry.host)) {
    const std::string name{host::trim(listed)};
    const bool is_socket = name.starts_with('/') || name.starts_with('@');
    const bool is_own = is_socket || (config::is_loopback(name) && !config::is_loopback(pooler_host_));
    const auto is_target = [&](const std::string& host) { return is_same_host(is_own ? pooler_host_ : name, host); };
    if (std::ranges::any_of(hosts, is_target)) {
      return true;
    }
  }
  return false;
}

bool Routes::is_same_host(const std::string& one, const std::string& other) {
  return to_lower(one) == to_lower(other) || std::ranges::any_of(addresses_of(one), [&](const std::string& address) {
           return addresses_of(other).contains(address);
         });
}

const std::set<std::string>& Routes::addresses_of(const std::string& name) {
  const auto [known, is_new] = addresses_.try_emplace(name);
  if (is_new) {
    try {
      for (const host::IpAddress& address : host::resolve_or_recall(name, deadline_.within(longest_lookup))) {
        known->second.insert(address.to_string());
      }
    } catch (const std::runtime_error&) {
      // Then it is the same only as a host of that very name.
    }
  }
  return known->second;
}

}  // namespace efm::pgbouncer
