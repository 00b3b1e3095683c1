#include "mesh/tcp.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>

#include "host/error.h"
#include "host/net/resolver.h"

namespace efm::mesh {
namespace {

// Short, so that a peer at its end is still served within the handshake's time limit.
constexpr int listen_backlog = 256;
// What the kernel holds unsent is ahead of every later heartbeat.
constexpr int max_unsent_bytes = 16384;
// Leaves time for two retransmissions.
constexpr Duration min_user_timeout{1000};

// No option is vital, so a kernel that lacks one is no error.
void set_option(int socket, int level, int name, std::int64_t value) {
  const int narrow = static_cast<int>(value);
  ::setsockopt(socket, level, name, &narrow, sizeof narrow);
}

host::Descriptor open_tcp_socket(int family) {
  host::Descriptor socket(::socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (socket) {
    set_option(socket.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  }
  return socket;
}

bool bind_to(int socket, const host::IpAddress& address) {
  return ::bind(socket, address.socket_address(), address.socket_address_size()) == 0;
}

std::uint16_t local_port(int socket) {
  // The port is at the same offset in both families.
  sockaddr_in6 address{};
  socklen_t size = sizeof address;
  if (::getsockname(socket, reinterpret_cast<sockaddr*>(&address), &size) != 0) {
    host::throw_errno("cannot read the agent's port");
  }
  return ntohs(address.sin6_port);
}

}  // namespace

ListeningSocket listen_on(const std::string& bind_host, std::uint16_t port) {
  int error = 0;
  for (const host::IpAddress& address : host::resolve(bind_host)) {
    host::Descriptor socket = open_tcp_socket(address.family());
    if (socket && bind_to(socket.get(), address.with_port(port)) && ::listen(socket.get(), listen_backlog) == 0) {
      const std::uint16_t bound_port = local_port(socket.get());
      return {std::move(socket), address, bound_port};
    }
    error = errno;
    if (error != EADDRNOTAVAIL && error != EAFNOSUPPORT) {
      break;
    }
  }
  const char* remedy = error == EADDRINUSE ? "Stop the agent or program that uses the port, or change bind.address"
                                           : "Set bind.address to an address of this host and a port above 1023";
  throw std::runtime_error(
      fmt::format("cannot listen on {} port {}: {}. {}", bind_host, port, host::error_text(error), remedy));
}

host::Descriptor start_connecting(const host::IpAddress& source, const host::IpAddress& target) {
  host::Descriptor socket = open_tcp_socket(target.family());
  if (!socket) {
    return {};
  }
  // Reserves no port before the target is known, so attempts cannot use the ports up.
  set_option(socket.get(), IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
  if (source.family() == target.family() && !bind_to(socket.get(), source.with_port(0))) {
    return {};
  }
  if (::connect(socket.get(), target.socket_address(), target.socket_address_size()) != 0 && errno != EINPROGRESS) {
    return {};
  }
  return socket;
}

int connect_error(int socket) {
  int error = 0;
  socklen_t size = sizeof error;
  return ::getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

void tune_connection(int socket, Duration node_timeout) {
  set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, max_unsent_bytes);
  set_option(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, std::max(node_timeout / 3, min_user_timeout).count());
  // Ends a connection on which we only listen, once its other end has vanished.
  set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, std::chrono::ceil<std::chrono::seconds>(node_timeout).count());
  set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, 1);
}

bool is_backing_off(int socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  // Linux counts probes instead of retransmissions when a local firewall drops the packets.
  return ::getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 &&
         (info.tcpi_retransmits > 0 || info.tcpi_probes > 0);
}

std::string remote_address(int socket) {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  auto* address = reinterpret_cast<sockaddr*>(&storage);
  return ::getpeername(socket, address, &size) == 0 ? host::IpAddress(address, size).to_string() : "an unknown address";
}

}  // namespace efm::mesh
