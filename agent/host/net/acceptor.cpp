#include "host/net/acceptor.h"

#include <sys/socket.h>

#include <cerrno>
#include <utility>

#include "host/loop/clock.h"

namespace efm::host {
namespace {

// While descriptors or memory have run out the socket stays readable, and the loop would spin.
constexpr Duration accept_retry_delay{100};

}  // namespace

Acceptor::Acceptor(EventLoop& loop, Descriptor listening, std::function<void(Descriptor)> handler)
    : handler_(std::move(handler)),
      listening_(std::move(listening)),
      watch_(loop, listening_.get()),
      retry_(loop, [this] { accept(); }) {
  await_connection();
}

void Acceptor::await_connection() {
  watch_.when_readable([this] { accept(); });
}

void Acceptor::accept() {
  Descriptor socket(::accept4(listening_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (socket) {
    await_connection();
    handler_(std::move(socket));
  } else if (errno == EAGAIN || errno == ECONNABORTED) {
    await_connection();
  } else {
    retry_.arm(now() + accept_retry_delay);
  }
}

}  // namespace efm::host
