#include "mesh/link.h"

#include <utility>

namespace efm::mesh {
namespace {

bool is_working(const std::unique_ptr<Connection>& connection) {
  return connection && !connection->is_stalled();
}

}  // namespace

bool Link::is_held_against(NodeId id, Instant since) const {
  return holder_ && holder_->node.id != id && last_heard_ >= since;
}

bool Link::is_forgettable(Instant since) const {
  return !handshaking_ && !outbound_ && !inbound_ && (!holder_ || last_heard_ < since);
}

bool Link::is_served() const {
  return is_working(outbound_);
}

bool Link::needs_dialling() const {
  return !is_served() && !is_working(handshaking_);
}

void Link::start_handshake(std::unique_ptr<Connection> dialled) {
  handshaking_ = std::move(dialled);
}

void Link::open(std::unique_ptr<Connection> connection, Instant now) {
  const Hello& hello = *connection->peer();
  if (holder_ && holder_->run != hello.run) {
    // The process at the other end of these is gone, though TCP may not know it yet.
    outbound_.reset();
    inbound_.reset();
    last_gossip_ = 0;
  }
  holder_ = hello;
  last_heard_ = now;
  auto& slot = connection->dialled() ? outbound_ : inbound_;
  slot = std::move(connection);
}

std::unique_ptr<Connection> Link::release(const Connection& connection) {
  for (auto* slot : {&handshaking_, &outbound_, &inbound_}) {
    if (slot->get() == &connection) {
      return std::move(*slot);
    }
  }
  return nullptr;
}

void Link::disconnect() {
  handshaking_.reset();
  outbound_.reset();
  inbound_.reset();
}

void Link::send(Message message) {
  // Only gossip takes the other way round a stall: it is urgent, and its order is restored on arrival.
  const bool use_inbound = !outbound_ || (message.channel == Channel::gossip && inbound_ && outbound_->is_stalled());
  if (const auto& connection = use_inbound ? inbound_ : outbound_) {
    connection->send(std::move(message));
  }
}

bool Link::receive(const Message& message, Instant now) {
  last_heard_ = now;
  if (message.channel != Channel::gossip) {
    return true;
  }
  if (message.sequence <= last_gossip_) {
    return false;
  }
  last_gossip_ = message.sequence;
  return true;
}

}  // namespace efm::mesh
