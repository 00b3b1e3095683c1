#include "host/net/netlink.h"

#include <libmnl/libmnl.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
// The kernel's headers must follow the C library's.
#include <linux/inet_diag.h>
#include <linux/ip.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>

#include "host/error.h"
#include "host/files/descriptor.h"

namespace efm::host {
namespace {

// The kernel puts no more than this into one reply.
constexpr std::size_t max_netlink_reply_bytes = 32768;
// A listing is interrupted when an address changes meanwhile.
constexpr int max_listing_attempts = 10;
constexpr int max_notices_per_clear = 1024;

// It never blocks: the kernel has answered a request by the time that it is sent.
NetlinkSocket open_netlink(unsigned groups, int bus = NETLINK_ROUTE) {
  NetlinkSocket socket(::mnl_socket_open2(bus, SOCK_CLOEXEC | SOCK_NONBLOCK), ::mnl_socket_close);
  if (!socket || ::mnl_socket_bind(socket.get(), groups, MNL_SOCKET_AUTOPID) != 0) {
    throw_errno("cannot open a netlink socket");
  }
  return socket;
}

class NetlinkRequest {
 public:
  template <typename Header>
  NetlinkRequest(std::uint16_t type, std::uint16_t flags, const Header& header) {
    message_ = ::mnl_nlmsg_put_header(buffer_.data());
    message_->nlmsg_type = type;
    message_->nlmsg_flags = NLM_F_REQUEST | flags;
    std::memcpy(::mnl_nlmsg_put_extra_header(message_, sizeof header), &header, sizeof header);
  }
  NetlinkRequest(const NetlinkRequest&) = delete;
  NetlinkRequest& operator=(const NetlinkRequest&) = delete;

  nlmsghdr* message() { return message_; }

  // Returns 0, or an errno value.
  int send(mnl_cb_t on_reply = nullptr, void* context = nullptr, int bus = NETLINK_ROUTE) {
    const NetlinkSocket socket = open_netlink(0, bus);
    if (::mnl_socket_sendto(socket.get(), message_, message_->nlmsg_len) < 0) {
      return errno;
    }
    std::vector<char> reply(max_netlink_reply_bytes);
    int status = MNL_CB_OK;
    while (status == MNL_CB_OK) {
      const ssize_t size = ::mnl_socket_recvfrom(socket.get(), reply.data(), reply.size());
      if (size < 0) {
        return errno;
      }
      status = ::mnl_cb_run(reply.data(), static_cast<std::size_t>(size), 0, 0, on_reply, context);
    }
    return status == MNL_CB_ERROR ? errno : 0;
  }

 private:
  alignas(nlmsghdr) std::array<char, 256> buffer_{};
  nlmsghdr* message_ = nullptr;
};

ifaddrmsg header_for(const InterfaceAddress& entry) {
  return {.ifa_family = static_cast<std::uint8_t>(entry.address.family()),
          .ifa_prefixlen = static_cast<std::uint8_t>(entry.prefix_length),
          .ifa_index = entry.interface_index};
}

void put_local_address(NetlinkRequest& request, const IpAddress& address) {
  ::mnl_attr_put(request.message(), IFA_LOCAL, address.bytes().size(), address.bytes().data());
}

IpAddress address_in(const nlattr* attribute) {
  if (::mnl_attr_get_payload_len(attribute) == sizeof(in6_addr)) {
    sockaddr_in6 v6{.sin6_family = AF_INET6};
    std::memcpy(&v6.sin6_addr, ::mnl_attr_get_payload(attribute), sizeof v6.sin6_addr);
    return {reinterpret_cast<const sockaddr*>(&v6), sizeof v6};
  }
  const sockaddr_in v4{.sin_family = AF_INET, .sin_addr = {::mnl_attr_get_u32(attribute)}};
  return {reinterpret_cast<const sockaddr*>(&v4), sizeof v4};
}

// Where both are present, IFA_ADDRESS is the far end of a point-to-point link.
int pick_own_address(const nlattr* attribute, void* context) {
  auto& address = *static_cast<std::optional<IpAddress>*>(context);
  const std::uint16_t type = ::mnl_attr_get_type(attribute);
  if (type == IFA_LOCAL || (type == IFA_ADDRESS && !address)) {
    address = address_in(attribute);
  }
  return MNL_CB_OK;
}

int collect_address(const nlmsghdr* message, void* context) {
  const auto& header = *static_cast<const ifaddrmsg*>(::mnl_nlmsg_get_payload(message));
  std::optional<IpAddress> address;
  ::mnl_attr_parse(message, sizeof header, pick_own_address, &address);
  if (address) {
    static_cast<std::vector<InterfaceAddress>*>(context)->push_back(
        {.address = *address,
         .interface_index = header.ifa_index,
         .prefix_length = header.ifa_prefixlen,
         .is_secondary = !address->is_v6() && (header.ifa_flags & IFA_F_SECONDARY) != 0,
         .is_duplicate = (header.ifa_flags & IFA_F_DADFAILED) != 0});
  }
  return MNL_CB_OK;
}

// Has the kernel pass only the sockets whose own end is `address`, and `port` unless that is negative.
void put_socket_filter(NetlinkRequest& request, const IpAddress& address, int port) {
  constexpr std::size_t address_offset = sizeof(inet_diag_bc_op) + sizeof(inet_diag_hostcond);
  const auto size = static_cast<std::uint8_t>(address_offset + address.bytes().size());
  // A jump to the end accepts, and one beyond it rejects.
  const inet_diag_bc_op test{.code = INET_DIAG_BC_S_COND, .yes = size, .no = static_cast<std::uint16_t>(size + 4)};
  const inet_diag_hostcond wanted{.family = static_cast<std::uint8_t>(address.family()),
                                  .prefix_len = static_cast<std::uint8_t>(8 * address.bytes().size()),
                                  .port = port};
  std::array<std::uint8_t, address_offset + sizeof(in6_addr)> program{};
  std::memcpy(program.data(), &test, sizeof test);
  std::memcpy(&program[sizeof test], &wanted, sizeof wanted);
  std::memcpy(&program[address_offset], address.bytes().data(), address.bytes().size());
  ::mnl_attr_put(request.message(), INET_DIAG_REQ_BYTECODE, size, program.data());
}

struct SocketListing {
  const IpAddress& address;
  TcpConnections connections;
};

int collect_connection(const nlmsghdr* message, void* context) {
  auto& [address, connections] = *static_cast<SocketListing*>(context);
  const auto& socket = *static_cast<const inet_diag_msg*>(::mnl_nlmsg_get_payload(message));
  const bool is_mapped = socket.idiag_family == AF_INET6 && !address.is_v6();
  TcpConnection connection{.port = ntohs(socket.id.idiag_sport), .peer_port = ntohs(socket.id.idiag_dport)};
  std::memcpy(connection.peer.data(), &socket.id.idiag_dst[is_mapped ? 3 : 0], address.bytes().size());
  connections.push_back(connection);
  return connections.size() < max_listed_connections ? MNL_CB_OK : MNL_CB_STOP;
}

TcpConnections list_sockets(const IpAddress& address, int port, std::uint32_t states) {
  SocketListing listing{address};
  // An IPv6 socket can serve IPv4 too, as Java's do.
  for (const int family : {AF_INET, AF_INET6}) {
    if ((family == AF_INET && address.is_v6()) || listing.connections.size() == max_listed_connections) {
      continue;
    }
    NetlinkRequest request(
        SOCK_DIAG_BY_FAMILY, NLM_F_DUMP,
        inet_diag_req_v2{
            .sdiag_family = static_cast<std::uint8_t>(family), .sdiag_protocol = IPPROTO_TCP, .idiag_states = states});
    put_socket_filter(request, address, port);
    errno = request.send(collect_connection, &listing, NETLINK_SOCK_DIAG);
    if (errno != 0) {
      throw_errno("cannot list the connections of {}", address.to_string());
    }
  }
  std::sort(listing.connections.begin(), listing.connections.end());
  return std::move(listing.connections);
}

[[noreturn]] void throw_refusal(int code, std::string_view verb, const InterfaceAddress& entry) {
  const std::string address = entry.address.to_string();
  errno = code;
  throw_errno("cannot {} the address {}/{}{}", verb, address, entry.prefix_length,
              code == EPERM ? "; the agent needs CAP_NET_ADMIN" : "");
}

}  // namespace

unsigned interface_index(const std::string& name) {
  const unsigned index = ::if_nametoindex(name.c_str());
  if (index == 0) {
    throw_errno("cannot find the network interface \"{}\"", name);
  }
  return index;
}

Link find_link(unsigned interface_index) {
  const Descriptor socket(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  ifreq request{};
  request.ifr_ifindex = static_cast<int>(interface_index);
  if (!socket || ::ioctl(socket.get(), SIOCGIFNAME, &request) != 0 ||
      ::ioctl(socket.get(), SIOCGIFFLAGS, &request) != 0) {
    throw_errno("cannot examine the network interface {}", interface_index);
  }
  return {.name = request.ifr_name, .is_up = (request.ifr_flags & IFF_RUNNING) != 0};
}

std::vector<InterfaceAddress> list_addresses(int family) {
  for (int attempt = 1;; ++attempt) {
    std::vector<InterfaceAddress> entries;
    NetlinkRequest request(RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{.ifa_family = static_cast<std::uint8_t>(family)});
    errno = request.send(collect_address, &entries);
    if (errno == 0) {
      return entries;
    }
    if (errno != EINTR || attempt == max_listing_attempts) {
      throw_errno("cannot list this host's addresses");
    }
  }
}

void add_address(const InterfaceAddress& entry) {
  ifaddrmsg header = header_for(entry);
  // Duplicate detection would keep the address unusable for a second, and for good after a brief overlap.
  header.ifa_flags = entry.address.is_v6() ? IFA_F_NODAD : 0;
  NetlinkRequest request(RTM_NEWADDR, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, header);
  put_local_address(request, entry.address);
  if (entry.address.is_v6()) {
    // A deprecated address answers as any other, but the host does not pick it as the source of its own connections.
    const ifa_cacheinfo lifetimes{.ifa_prefered = 0, .ifa_valid = UINT32_MAX};
    ::mnl_attr_put(request.message(), IFA_CACHEINFO, sizeof lifetimes, &lifetimes);
  }
  if (const int code = request.send(); code != 0 && code != EEXIST) {
    throw_refusal(code, "add", entry);
  }
}

void delete_address(const InterfaceAddress& entry) {
  NetlinkRequest request(RTM_DELADDR, NLM_F_ACK, header_for(entry));
  put_local_address(request, entry.address);
  if (const int code = request.send(); code != 0 && code != EADDRNOTAVAIL && code != ENODEV) {
    throw_refusal(code, "remove", entry);
  }
}

void enable_promote_secondaries(unsigned interface_index) {
  NetlinkRequest request(RTM_SETLINK, NLM_F_ACK, ifinfomsg{.ifi_index = static_cast<int>(interface_index)});
  nlattr* families = ::mnl_attr_nest_start(request.message(), IFLA_AF_SPEC);
  nlattr* v4 = ::mnl_attr_nest_start(request.message(), AF_INET);
  nlattr* settings = ::mnl_attr_nest_start(request.message(), IFLA_INET_CONF);
  ::mnl_attr_put_u32(request.message(), IPV4_DEVCONF_PROMOTE_SECONDARIES, 1);
  for (nlattr* nest : {settings, v4, families}) {
    ::mnl_attr_nest_end(request.message(), nest);
  }
  errno = request.send();
  if (errno != 0) {
    throw_errno("cannot enable promote_secondaries on interface {}", interface_index);
  }
}

TcpConnections list_connections(const IpAddress& address) {
  // In the other states the peer has acknowledged this end's close, or has not been answered at all.
  constexpr std::uint32_t states = (1U << TCP_ESTABLISHED) | (1U << TCP_FIN_WAIT1) | (1U << TCP_CLOSE_WAIT) |
                                   (1U << TCP_LAST_ACK) | (1U << TCP_CLOSING);
  return list_sockets(address, -1, states);
}

bool has_open_connection(const IpAddress& address, std::uint16_t port) {
  return !list_sockets(address, port, 1U << TCP_ESTABLISHED).empty();
}

AddressWatch::AddressWatch() : socket_(open_netlink(RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR)) {}

int AddressWatch::fd() const {
  return ::mnl_socket_get_fd(socket_.get());
}

void AddressWatch::clear() const {
  char discarded = 0;
  for (int count = 0; count < max_notices_per_clear; ++count) {
    if (::recv(fd(), &discarded, sizeof discarded, 0) < 0 && errno != ENOBUFS) {
      return;
    }
  }
}

}  // namespace efm::host
