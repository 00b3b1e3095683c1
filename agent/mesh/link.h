#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "mesh/connection.h"

namespace efm::mesh {

// The connections with one peer. Each end dials one of its own and normally sends on that, so there is no race over
// which to keep when both dial at once.
class Link {
 public:
  // Whether an agent other than `id` has this name and was heard at `since` or later.
  bool is_held_against(NodeId id, Instant since) const;
  // Nothing is left worth remembering.
  bool is_forgettable(Instant since) const;

  // The connection that this node dialled works.
  bool is_served() const;
  bool needs_dialling() const;
  void start_handshake(std::unique_ptr<Connection> dialled);

  // Takes a connection whose handshake is done, in place of the one before it.
  void open(std::unique_ptr<Connection> connection, Instant now);
  // Empty if it is not one of this link's.
  std::unique_ptr<Connection> release(const Connection& connection);
  void disconnect();

  void send(Message message);
  // False for gossip that a newer message overtook on the other connection.
  bool receive(const Message& message, Instant now);

 private:
  std::unique_ptr<Connection> handshaking_;
  std::unique_ptr<Connection> outbound_;
  std::unique_ptr<Connection> inbound_;
  std::optional<Hello> holder_;
  Instant last_heard_{};
  std::uint64_t last_gossip_ = 0;
};

}  // namespace efm::mesh
