#include "mesh/dialer.h"

#include <fmt/core.h>

#include <cerrno>
#include <utility>

#include "host/error.h"
#include "host/loop/clock.h"
#include "mesh/tcp.h"

namespace efm::mesh {
namespace {

constexpr Duration dial_interval{200};
constexpr Duration dial_interval_after_refusal{1000};
// So each one has a second to connect.
constexpr std::size_t max_dial_attempts = 5;
// Linux says only every three seconds that a neighbour is missing. The attempts in between merely time out.
constexpr Duration rejection_outweighs_timeouts_for{5000};

std::string explain_dial_error(int error) {
  switch (error) {
    case ETIMEDOUT:
      return "the connection timed out, so a firewall drops it or the host is down";
    case ECONNREFUSED:
      return "the connection was refused, so no agent listens there or a firewall rejects it";
    default:
      return host::error_text(error);
  }
}

}  // namespace

Dialer::Attempt::Attempt(host::EventLoop& loop, host::Descriptor connecting, const host::IpAddress& address)
    : target(address), socket(std::move(connecting)), watch(loop, socket.get()) {}

Dialer::Dialer(host::EventLoop& loop, const host::IpAddress& source, PeerAddresses addresses, std::uint16_t port,
               Callbacks callbacks)
    : loop_(loop),
      contact_{source},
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

void Dialer::note_failed_handshake(const std::string& how) {
  note_failure(contact_.target ? contact_.target->to_string() : addresses_.name(), how);
}

void Dialer::tick() {
  const Instant now = host::now();
  timer_.arm(now + dial_interval);
  if (!callbacks_.is_wanted()) {
    attempts_.clear();
    if (contact_.failure && callbacks_.is_served()) {
      contact_.failure.reset();
      contact_.target = reached_;
    }
    // The connection may be older than this dialer, and new certificates must be tried on that peer too.
    if (const auto address = !contact_.target && callbacks_.is_served() ? addresses_.next(now) : std::nullopt) {
      contact_.target = address->with_port(port_);
    }
  } else if (const auto address = addresses_.next(now)) {
    start_attempt(address->with_port(port_));
  } else if (!addresses_.lookup_error().empty()) {
    note_failure(addresses_.name(), addresses_.lookup_error());
  }
}

void Dialer::start_attempt(const host::IpAddress& target) {
  if (attempts_.size() == max_dial_attempts) {
    note_failed_attempt(attempts_.front().target, ETIMEDOUT);
    attempts_.pop_front();
  }
  host::Descriptor socket = start_connecting(contact_.source, target);
  if (!socket) {
    note_failed_attempt(target, errno);
    return;
  }
  const auto attempt = attempts_.emplace(attempts_.end(), loop_, std::move(socket), target);
  attempt->watch.when_writable([this, attempt] { finish_attempt(attempt); });
}

void Dialer::finish_attempt(std::list<Attempt>::iterator attempt) {
  host::Descriptor socket = std::move(attempt->socket);
  const host::IpAddress target = attempt->target;
  attempts_.erase(attempt);
  if (const int error = connect_error(socket.get()); error != 0) {
    note_failed_attempt(target, error);
    return;
  }
  contact_.target = reached_ = target;
  attempts_.clear();
  // The connection that this one was to replace may have recovered.
  if (callbacks_.is_wanted()) {
    callbacks_.on_connected(std::move(socket));
  }
}

void Dialer::note_failed_attempt(const host::IpAddress& target, int error) {
  contact_.target.reset();
  const Instant now = host::now();
  if (error != ETIMEDOUT) {
    last_rejection_ = now;
  } else if (contact_.failure && last_rejection_ + rejection_outweighs_timeouts_for > now) {
    return;
  }
  note_failure(target.to_string(), explain_dial_error(error));
}

void Dialer::note_failure(const std::string& address, const std::string& how) {
  const Instant since = contact_.failure ? contact_.failure->since : host::now();
  contact_.failure = {since, fmt::format("{} port {}: {}", address, port_, how)};
}

}  // namespace efm::mesh
