#include "host/neighbours.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/icmp6.h>
#include <netinet/if_ether.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>
#include <stdexcept>

#include "host/descriptor.h"
#include "host/error.h"
#include "host/netlink.h"

namespace efm::host {
namespace {

struct EthernetLink {
  unsigned index = 0;
  std::array<std::uint8_t, ETH_ALEN> hardware_address{};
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

// Both forms, because some equipment heeds only one.
bool send_gratuitous_arp(const IpAddress& address, const EthernetLink& link) {
  const Descriptor socket(::socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!socket) {
    return false;
  }
  sockaddr_ll everyone{.sll_family = AF_PACKET,
                       .sll_protocol = htons(ETH_P_ARP),
                       .sll_ifindex = static_cast<int>(link.index),
                       .sll_halen = ETH_ALEN};
  std::fill_n(everyone.sll_addr, ETH_ALEN, 0xFF);

  ether_arp packet{
      .ea_hdr = {
          .ar_hrd = htons(ARPHRD_ETHER), .ar_pro = htons(ETH_P_IP), .ar_hln = ETH_ALEN, .ar_pln = sizeof(in_addr)}};
  std::memcpy(packet.arp_sha, link.hardware_address.data(), ETH_ALEN);
  std::memcpy(packet.arp_spa, address.bytes().data(), sizeof(in_addr));
  std::memcpy(packet.arp_tpa, address.bytes().data(), sizeof(in_addr));
  const auto send_as = [&](std::uint16_t operation) {
    packet.ea_hdr.ar_op = htons(operation);
    return ::sendto(socket.get(), &packet, sizeof packet, 0, reinterpret_cast<const sockaddr*>(&everyone),
                    sizeof everyone) >= 0;
  };
  if (!send_as(ARPOP_REQUEST)) {
    return false;
  }
  std::memcpy(packet.arp_tha, link.hardware_address.data(), ETH_ALEN);
  return send_as(ARPOP_REPLY);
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

}  // namespace efm::host
