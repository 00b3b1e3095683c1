#include "host/net/neighbours.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/icmp6.h>
#include <netinet/if_ether.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/net/netlink.h"

namespace efm::host {
namespace {

// A busy link may carry many ARP packets that are not for us.
constexpr int max_arp_packets = 4096;

using HardwareAddress = std::array<std::uint8_t, ETH_ALEN>;

struct EthernetLink {
  unsigned index = 0;
  HardwareAddress hardware_address{};
};

// Empty for a link whose hosts do not look each other up, such as loopback or a tunnel.
std::optional<EthernetLink> find_ethernet_link(const std::string& interface) {
  EthernetLink link{.index = interface_index(interface)};
  const Descriptor socket(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  ifreq flags{};
  ::if_indextoname(link.index, flags.ifr_name);
  ifreq hardware = flags;
  if (!socket || ::ioctl(socket.get(), SIOCGIFFLAGS, &flags) != 0 ||
      ::ioctl(socket.get(), SIOCGIFHWADDR, &hardware) != 0) {
    throw_errno("cannot examine the network interface {}", interface);
  }
  if ((flags.ifr_flags & (IFF_LOOPBACK | IFF_NOARP)) != 0) {
    return std::nullopt;
  }
  if (hardware.ifr_hwaddr.sa_family != ARPHRD_ETHER) {
    throw std::runtime_error(fmt::format("cannot announce an address on {}, which is not Ethernet", interface));
  }
  std::memcpy(link.hardware_address.data(), hardware.ifr_hwaddr.sa_data, ETH_ALEN);
  return link;
}

sockaddr_ll everyone_on(const EthernetLink& link) {
  sockaddr_ll everyone{.sll_family = AF_PACKET,
                       .sll_protocol = htons(ETH_P_ARP),
                       .sll_ifindex = static_cast<int>(link.index),
                       .sll_halen = ETH_ALEN};
  std::fill_n(everyone.sll_addr, ETH_ALEN, 0xFF);
  return everyone;
}

// It names no sender's IP address.
ether_arp arp_request_for(const IpAddress& address, const EthernetLink& link) {
  ether_arp packet{.ea_hdr = {.ar_hrd = htons(ARPHRD_ETHER),
                              .ar_pro = htons(ETH_P_IP),
                              .ar_hln = ETH_ALEN,
                              .ar_pln = sizeof(in_addr),
                              .ar_op = htons(ARPOP_REQUEST)}};
  std::memcpy(packet.arp_sha, link.hardware_address.data(), ETH_ALEN);
  std::memcpy(packet.arp_tpa, address.bytes().data(), sizeof(in_addr));
  return packet;
}

bool broadcast(const Descriptor& socket, const ether_arp& packet, const EthernetLink& link) {
  const sockaddr_ll everyone = everyone_on(link);
  return ::sendto(socket.get(), &packet, sizeof packet, 0, reinterpret_cast<const sockaddr*>(&everyone),
                  sizeof everyone) >= 0;
}

// Both forms, because some equipment heeds only one.
bool send_gratuitous_arp(const IpAddress& address, const EthernetLink& link) {
  const Descriptor socket(::socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  ether_arp packet = arp_request_for(address, link);
  std::memcpy(packet.arp_spa, address.bytes().data(), sizeof(in_addr));
  if (!socket || !broadcast(socket, packet, link)) {
    return false;
  }
  packet.ea_hdr.ar_op = htons(ARPOP_REPLY);
  std::memcpy(packet.arp_tha, link.hardware_address.data(), ETH_ALEN);
  return broadcast(socket, packet, link);
}

// Each of this host's interfaces on the link answers for all of its addresses.
std::set<HardwareAddress> own_hardware_addresses() {
  ifaddrs* first = nullptr;
  if (::getifaddrs(&first) != 0) {
    throw_errno("cannot list this host's interfaces");
  }
  const std::unique_ptr<ifaddrs, decltype(&::freeifaddrs)> owned(first, ::freeifaddrs);
  std::set<HardwareAddress> addresses;
  for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
    if (entry->ifa_addr != nullptr && entry->ifa_addr->sa_family == AF_PACKET) {
      HardwareAddress address{};
      std::memcpy(address.data(), reinterpret_cast<const sockaddr_ll*>(entry->ifa_addr)->sll_addr, ETH_ALEN);
      addresses.insert(address);
    }
  }
  return addresses;
}

// Who answers for each of `addresses`, in their order.
std::vector<std::set<HardwareAddress>> ask_by_arp(const std::vector<IpAddress>& addresses, const EthernetLink& link,
                                                  const Deadline& deadline) {
  std::vector<std::set<HardwareAddress>> answers(addresses.size());
  const Descriptor socket(::socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  const sockaddr_ll local = everyone_on(link);
  if (!socket || ::bind(socket.get(), reinterpret_cast<const sockaddr*>(&local), sizeof local) != 0) {
    return answers;
  }
  for (const IpAddress& address : addresses) {
    broadcast(socket, arp_request_for(address, link), link);
  }
  for (int count = 0; count < max_arp_packets && !deadline.expired() && deadline.wait_readable(socket.get()); ++count) {
    ether_arp packet{};
    if (::recv(socket.get(), &packet, sizeof packet, 0) != sizeof packet || packet.ea_hdr.ar_op != htons(ARPOP_REPLY)) {
      continue;
    }
    for (std::size_t index = 0; index < addresses.size(); ++index) {
      if (std::ranges::equal(packet.arp_spa, addresses[index].bytes())) {
        answers[index].insert(std::to_array(packet.arp_sha));
      }
    }
  }
  return answers;
}

bool send_neighbour_advertisement(const IpAddress& address, const EthernetLink& link) {
  struct {
    nd_neighbor_advert advertisement;
    nd_opt_hdr option;
    std::array<std::uint8_t, ETH_ALEN> hardware_address;
  } packet{.option = {.nd_opt_type = ND_OPT_TARGET_LINKADDR, .nd_opt_len = 1},
           .hardware_address = link.hardware_address};
  packet.advertisement.nd_na_type = ND_NEIGHBOR_ADVERT;
  packet.advertisement.nd_na_flags_reserved = ND_NA_FLAG_OVERRIDE;
  std::memcpy(&packet.advertisement.nd_na_target, address.bytes().data(), sizeof(in6_addr));

  const sockaddr_in6 source{
      .sin6_family = AF_INET6, .sin6_addr = packet.advertisement.nd_na_target, .sin6_scope_id = link.index};
  sockaddr_in6 all_nodes{.sin6_family = AF_INET6, .sin6_scope_id = link.index};
  ::inet_pton(AF_INET6, "ff02::1", &all_nodes.sin6_addr);
  // Receivers drop neighbour discovery with any other hop limit.
  const int hop_limit = 255;

  const Descriptor socket(::socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_ICMPV6));
  return socket && ::setsockopt(socket.get(), IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &hop_limit, sizeof hop_limit) == 0 &&
         ::bind(socket.get(), reinterpret_cast<const sockaddr*>(&source), sizeof source) == 0 &&
         ::sendto(socket.get(), &packet, sizeof packet, 0, reinterpret_cast<const sockaddr*>(&all_nodes),
                  sizeof all_nodes) >= 0;
}

}  // namespace

void announce_to_neighbours(const IpAddress& address, const std::string& interface) {
  const std::optional<EthernetLink> link = find_ethernet_link(interface);
  if (!link) {
    return;
  }
  const std::string text = address.to_string();
  if (!(address.is_v6() ? send_neighbour_advertisement(address, *link) : send_gratuitous_arp(address, *link))) {
    throw_errno("cannot announce {} on {}{}", text, interface, errno == EPERM ? "; the agent needs CAP_NET_RAW" : "");
  }
}

std::optional<std::string> find_neighbour_with(const IpAddress& address, const std::string& interface,
                                               const Deadline& deadline) {
  const std::optional<EthernetLink> link = address.is_v6() ? std::nullopt : find_ethernet_link(interface);
  if (!link) {
    return std::nullopt;
  }
  // A cloud's network, or a router with proxy ARP, answers for every address. It shows by answering for one of ours.
  std::vector<IpAddress> asked{address};
  for (const InterfaceAddress& own : list_addresses(AF_INET)) {
    if (own.interface_index == link->index && own.address != address && asked.size() == 1) {
      asked.push_back(own.address);
    }
  }
  const auto answers = ask_by_arp(asked, *link, deadline);
  for (const HardwareAddress& holder : answers.front()) {
    const bool is_proxy = answers.size() > 1 && answers.back().contains(holder);
    if (!is_proxy && !own_hardware_addresses().contains(holder)) {
      return fmt::format("{:02x}", fmt::join(holder, ":"));
    }
  }
  return std::nullopt;
}

}  // namespace efm::host
