#include "host/net/virtual_ip.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "host/log/log.h"
#include "host/net/neighbours.h"
#include "host/net/netlink.h"
#include "host/net/ping.h"
#include "host/net/resolver.h"

namespace efm::host {
namespace {

// On the local network an answer takes a millisecond.
constexpr Duration holder_answer_time{80};

IpAddress resolve_virtual_ip(const VirtualIpSettings& settings, const Deadline& deadline) {
  const std::vector<IpAddress> addresses = resolve(settings.address, deadline);
  if (addresses.size() > 1) {
    throw std::runtime_error(fmt::format("the virtual IP \"{}\" stands for {} addresses; name one of them",
                                         settings.address, addresses.size()));
  }
  return addresses.front();
}

std::vector<InterfaceAddress> copies_of(const IpAddress& address) {
  std::vector<InterfaceAddress> entries = list_addresses(address.family());
  std::erase_if(entries, [&](const InterfaceAddress& entry) { return entry.address != address; });
  return entries;
}

void protect_secondaries_of(const InterfaceAddress& copy) {
  if (copy.address.is_v6() || copy.is_secondary) {
    return;
  }
  const auto could_depend_on_copy = [&](const InterfaceAddress& other) {
    return other.is_secondary && other.interface_index == copy.interface_index &&
           other.prefix_length == copy.prefix_length;
  };
  try {
    if (std::ranges::any_of(list_addresses(AF_INET), could_depend_on_copy)) {
      enable_promote_secondaries(copy.interface_index);
    }
  } catch (const std::exception& failure) {
    // Two holders of the virtual IP would be worse than a lost address.
    log::warning("removing {} may remove other addresses of its subnet: {}", copy.address.to_string(), failure.what());
  }
}

}  // namespace

VirtualIp::VirtualIp(const VirtualIpSettings& settings, const Deadline& deadline)
    : settings_(settings), address_(resolve_virtual_ip(settings, deadline)) {}

bool VirtualIp::is_held() const {
  return std::ranges::any_of(copies_of(address_), [](const InterfaceAddress& copy) { return !copy.is_duplicate; });
}

std::optional<std::string> VirtualIp::find_other_holder(const std::stop_token& stop) const {
  if (const auto holder = find_neighbour_with(address_, settings_.interface, Deadline(holder_answer_time, stop))) {
    return fmt::format("another host ({}) answers for it", *holder);
  }
  // This host would answer its own ping, also if it took the address meanwhile.
  if (!is_held() && ping(address_.to_string(), Deadline(holder_answer_time, stop)).answer == PingAnswer::answered &&
      !is_held()) {
    return "another host answers pings for it";
  }
  return std::nullopt;
}

void VirtualIp::add() const {
  const int address_bits = static_cast<int>(address_.bytes().size()) * 8;
  if (settings_.prefix_length < 1 || settings_.prefix_length > address_bits) {
    throw std::runtime_error(fmt::format("the prefix of {} is {}; it must be from 1 to {}", address_.to_string(),
                                         settings_.prefix_length, address_bits));
  }
  const unsigned index = interface_index(settings_.interface);
  for (const InterfaceAddress& copy : copies_of(address_)) {
    if (copy.interface_index != index) {
      continue;
    }
    if (!copy.is_duplicate) {
      return;
    }
    delete_address(copy);
    throw std::runtime_error(fmt::format("{} was disabled on {} (dadfailed) because another host answered for it",
                                         address_.to_string(), settings_.interface));
  }
  add_address({.address = address_, .interface_index = index, .prefix_length = settings_.prefix_length});
}

void VirtualIp::remove() const {
  for (const InterfaceAddress& copy : copies_of(address_)) {
    protect_secondaries_of(copy);
    delete_address(copy);
  }
}

void VirtualIp::announce() const {
  announce_to_neighbours(address_, settings_.interface);
}

}  // namespace efm::host
