#include "host/net/tcp_segments.h"

#include <net/ethernet.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netpacket/packet.h>
// The kernel's headers must follow the C library's.
#include <linux/filter.h>

#include <algorithm>
#include <cstring>
#include <optional>
#include <span>

#include "host/error.h"
#include "host/net/netlink.h"

namespace efm::host {
namespace {

using Packet = std::vector<std::uint8_t>;
using PacketView = std::span<const std::uint8_t>;

constexpr std::size_t tcp_header_size = 20;
constexpr std::size_t longest_headers = 60 + tcp_header_size;
constexpr int max_refusals_per_call = 256;

// Where things are in an IP header without options.
struct IpLayout {
  std::size_t size;
  std::size_t protocol;
  std::size_t source;
  std::size_t destination;
};

IpLayout layout_for(const IpAddress& address) {
  return address.is_v6() ? IpLayout{40, 6, 8, 24} : IpLayout{20, 9, 12, 16};
}

std::uint32_t number_in(PacketView bytes) {
  std::uint32_t number = 0;
  for (const std::uint8_t byte : bytes) {
    number = (number << 8U) | byte;
  }
  return number;
}

void put_number(std::span<std::uint8_t> place, std::size_t number) {
  for (std::size_t index = place.size(); index-- > 0; number >>= 8U) {
    place[index] = static_cast<std::uint8_t>(number);
  }
}

// RFC 1071.
std::uint16_t checksum_of(PacketView bytes, std::uint32_t sum = 0) {
  for (std::size_t index = 0; index < bytes.size(); index += 2) {
    sum += number_in(bytes.subspan(index, 2));
    sum = (sum & 0xFFFFU) + (sum >> 16U);
  }
  return static_cast<std::uint16_t>(~sum);
}

// An IP packet with an empty segment, whose sequence number is 0.
Packet make_segment(const IpAddress& address, const TcpConnection& to, std::uint8_t flags, std::uint32_t acknowledged) {
  constexpr std::uint8_t hop_limit = 64;
  const IpLayout layout = layout_for(address);
  Packet packet(layout.size + tcp_header_size);
  const std::span ip{packet};
  ip[layout.protocol] = IPPROTO_TCP;
  std::memcpy(&ip[layout.source], address.bytes().data(), address.bytes().size());
  std::memcpy(&ip[layout.destination], to.peer.data(), address.bytes().size());
  if (address.is_v6()) {
    ip[0] = 0x60;
    put_number(ip.subspan(4, 2), tcp_header_size);
    ip[7] = hop_limit;
  } else {
    ip[0] = 0x45;
    put_number(ip.subspan(2, 2), packet.size());
    ip[8] = hop_limit;
    put_number(ip.subspan(10, 2), checksum_of(ip.first(layout.size)));
  }
  const std::span tcp = ip.subspan(layout.size);
  put_number(tcp.subspan(0, 2), to.port);
  put_number(tcp.subspan(2, 2), to.peer_port);
  put_number(tcp.subspan(8, 4), acknowledged);
  tcp[12] = (tcp_header_size / 4) << 4U;
  tcp[13] = flags;
  // The two addresses end the IP header, and belong to TCP's checksum as the protocol and the length do.
  put_number(tcp.subspan(16, 2), checksum_of(ip.subspan(layout.source), IPPROTO_TCP + tcp_header_size));
  return packet;
}

// The reset for a packet that opens a connection. A packet may hold anything.
std::optional<Packet> refusal_of(const IpAddress& address, PacketView ip) {
  const IpLayout layout = layout_for(address);
  if (ip.size() < layout.size || ip[layout.protocol] != IPPROTO_TCP) {
    return std::nullopt;
  }
  const std::size_t start = address.is_v6() ? layout.size : std::size_t{4} * (ip[0] & 0x0FU);
  const bool is_fragment = !address.is_v6() && (number_in(ip.subspan(6, 2)) & 0x3FFFU) != 0;
  if (is_fragment || start < layout.size || ip.size() < start + tcp_header_size) {
    return std::nullopt;
  }
  const PacketView tcp = ip.subspan(start);
  if ((tcp[13] & (TH_SYN | TH_ACK | TH_RST)) != TH_SYN) {
    return std::nullopt;
  }
  TcpConnection client{.port = static_cast<std::uint16_t>(number_in(tcp.subspan(2, 2))),
                       .peer_port = static_cast<std::uint16_t>(number_in(tcp.subspan(0, 2)))};
  std::memcpy(client.peer.data(), &ip[layout.source], address.bytes().size());
  return make_segment(address, client, TH_RST | TH_ACK, number_in(tcp.subspan(4, 4)) + 1);
}

// Passes the headers of the packets for `address`, so that the host's other traffic stays in the kernel.
std::vector<sock_filter> filter_for(const IpAddress& address) {
  std::vector<sock_filter> program;
  for (std::size_t offset = 0; offset < address.bytes().size(); offset += 4) {
    const auto place = static_cast<std::uint32_t>(layout_for(address).destination + offset);
    program.push_back({.code = BPF_LD | BPF_W | BPF_ABS, .k = place});
    program.push_back({.code = BPF_JMP | BPF_JEQ, .jt = 1, .k = number_in(address.bytes().subspan(offset, 4))});
    program.push_back({.code = BPF_RET, .k = 0});
  }
  program.push_back({.code = BPF_RET, .k = longest_headers});
  return program;
}

// It is bound so that the routes of `address` apply.
Descriptor open_tickler(const IpAddress& address) {
  Descriptor socket(::socket(address.family(), SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_RAW));
  if (!socket || ::bind(socket.get(), address.socket_address(), address.socket_address_size()) != 0) {
    throw_errno("cannot send tickle ACKs from {}{}", address.to_string(),
                errno == EPERM ? "; the agent needs CAP_NET_RAW" : "");
  }
  return socket;
}

bool send_to_peer(const Descriptor& socket, const IpAddress& address, const AddressBytes& peer, const Packet& packet) {
  sockaddr_in v4{.sin_family = AF_INET};
  sockaddr_in6 v6{.sin6_family = AF_INET6};
  std::memcpy(&v4.sin_addr, peer.data(), sizeof v4.sin_addr);
  std::memcpy(&v6.sin6_addr, peer.data(), sizeof v6.sin6_addr);
  const auto* target = address.is_v6() ? reinterpret_cast<sockaddr*>(&v6) : reinterpret_cast<sockaddr*>(&v4);
  return ::sendto(socket.get(), packet.data(), packet.size(), 0, target, address.is_v6() ? sizeof v6 : sizeof v4) >= 0;
}

}  // namespace

void tickle(const IpAddress& address, const TcpConnections& connections) {
  Descriptor socket = open_tickler(address);
  for (const TcpConnection& connection : connections) {
    const Packet packet = make_segment(address, connection, TH_ACK, 0);
    // Packets for a peer that is dead wait for its hardware address, and fill the socket. Other errors concern one
    // peer.
    if (!send_to_peer(socket, address, connection.peer, packet) && (errno == EAGAIN || errno == ENOBUFS)) {
      socket = open_tickler(address);
      send_to_peer(socket, address, connection.peer, packet);
    }
  }
}

Refuser::Refuser(const IpAddress& address, const std::string& interface) : address_(address) {
  const sockaddr_ll link{.sll_family = AF_PACKET,
                         .sll_protocol = htons(address.is_v6() ? ETHERTYPE_IPV6 : ETHERTYPE_IP),
                         .sll_ifindex = static_cast<int>(interface_index(interface))};
  std::vector<sock_filter> program = filter_for(address);
  const sock_fprog filter{.len = static_cast<std::uint16_t>(program.size()), .filter = program.data()};
  socket_.reset(::socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!socket_ || ::setsockopt(fd(), SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) != 0 ||
      ::bind(fd(), reinterpret_cast<const sockaddr*>(&link), sizeof link) != 0) {
    throw_errno("cannot open a packet socket on {}", interface);
  }
}

void Refuser::refuse() const {
  std::array<std::uint8_t, longest_headers> packet{};
  for (int count = 0; count < max_refusals_per_call; ++count) {
    sockaddr_ll sender{};
    socklen_t sender_size = sizeof sender;
    auto* link = reinterpret_cast<sockaddr*>(&sender);
    const ssize_t size = ::recvfrom(fd(), packet.data(), packet.size(), 0, link, &sender_size);
    if (size < 0) {
      return;
    }
    // A switch may show this host the packets of the address's next holder.
    if (sender.sll_pkttype != PACKET_HOST) {
      continue;
    }
    if (const auto reset = refusal_of(address_, std::span{packet}.first(static_cast<std::size_t>(size)))) {
      ::sendto(fd(), reset->data(), reset->size(), 0, link, sizeof sender);
    }
  }
}

}  // namespace efm::host
