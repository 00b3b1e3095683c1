#include "host/net/tcp_probe.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/net/resolver.h"

namespace efm::host {
namespace {

TcpProbeResult probe_tcp_address(const IpAddress& address, const Deadline& deadline) {
  const Descriptor socket(::socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!socket) {
    return {Door::untried, error_text(errno)};
  }
  // The handshake's last packet is held back, and a reset takes its place. So the listener never gets the connection.
  const int off = 0;
  const linger reset_on_close{.l_onoff = 1, .l_linger = 0};
  ::setsockopt(socket.get(), IPPROTO_TCP, TCP_QUICKACK, &off, sizeof off);
  ::setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &reset_on_close, sizeof reset_on_close);
  int code = ::connect(socket.get(), address.socket_address(), address.socket_address_size()) == 0 ? 0 : errno;
  if (code == EINPROGRESS) {
    socklen_t size = sizeof code;
    if (!deadline.wait_writable(socket.get()) || ::getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &code, &size) != 0) {
      code = ETIMEDOUT;
    }
  }
  if (code == 0) {
    return {Door::open};
  }
  if (code == ECONNREFUSED) {
    return {Door::closed, "the connection is refused"};
  }
  // Whether a silent host times out or is found unreachable is chance, so both read the same.
  return {Door::unreachable, code == ETIMEDOUT || code == EHOSTUNREACH ? "there is no answer" : error_text(code)};
}

}  // namespace

TcpProbeResult probe_tcp(const std::string& host, std::uint16_t port, const Deadline& deadline) {
  TcpProbeResult result;
  try {
    const std::vector<IpAddress> addresses = resolve_or_recall(host, deadline);
    auto untried = static_cast<Duration::rep>(addresses.size());
    for (const IpAddress& address : addresses) {
      result = probe_tcp_address(address.with_port(port), deadline.within(deadline.remaining() / untried--));
      if (result.door == Door::open) {
        break;
      }
    }
  } catch (const std::runtime_error& error) {
    return {Door::untried, error.what()};
  }
  return result;
}

}  // namespace efm::host
