#include "mesh/dialer.h"

#include <cerrno>
#include <utility>

#include "host/clock.h"
#include "host/error.h"
#include "host/log.h"
#include "mesh/tcp.h"

namespace efm::mesh {
namespace {

constexpr Duration dial_interval{200};
constexpr Duration dial_interval_after_refusal{1000};
// So each one has a second to connect.
constexpr std::size_t max_dial_attempts = 5;

}  // namespace

Dialer::Attempt::Attempt(host::EventLoop& loop, host::Descriptor connecting)
    : socket(std::move(connecting)), watch(loop, socket.get()) {}

Dialer::Dialer(host::EventLoop& loop, const host::IpAddress& source, PeerAddresses addresses, std::uint16_t port,
               Callbacks callbacks)
    : loop_(loop),
      source_(source),
      addresses_(std::move(addresses)),
      port_(port),
      callbacks_(std::move(callbacks)),
      timer_(loop, [this] { tick(); }) {
  hurry();
}

void Dialer::hurry() {
  timer_.arm(host::now());
}

void Dialer::hold_off() {
  timer_.arm(host::now() + dial_interval_after_refusal);
}

void Dialer::tick() {
  const Instant now = host::now();
  timer_.arm(now + dial_interval);
  if (!callbacks_.is_wanted()) {
    attempts_.clear();
  } else if (const auto address = addresses_.next(now)) {
    start_attempt(address->with_port(port_));
  }
}

void Dialer::start_attempt(const host::IpAddress& target) {
  if (attempts_.size() == max_dial_attempts) {
    attempts_.pop_front();
    note_failure(ETIMEDOUT);
  }
  host::Descriptor socket = start_connecting(source_, target);
  if (!socket) {
    note_failure(errno);
    return;
  }
  const auto attempt = attempts_.emplace(attempts_.end(), loop_, std::move(socket));
  attempt->watch.when_writable([this, attempt] { finish_attempt(attempt); });
}

void Dialer::finish_attempt(std::list<Attempt>::iterator attempt) {
  host::Descriptor socket = std::move(attempt->socket);
  attempts_.erase(attempt);
  if (const int error = connect_error(socket.get()); error != 0) {
    note_failure(error);
    return;
  }
  last_error_ = 0;
  attempts_.clear();
  // The connection that this one was to replace may have recovered.
  if (callbacks_.is_wanted()) {
    callbacks_.on_connected(std::move(socket));
  }
}

void Dialer::note_failure(int error) {
  if (std::exchange(last_error_, error) != error) {
    log::debug("cannot connect to {} port {}: {}", addresses_.name(), port_, host::error_text(error));
  }
}

}  // namespace efm::mesh
