#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "mesh/connection.h"

namespace efm::mesh {

// The connections that others dialled and whose handshake is not done.
class Lobby {
 public:
  // Bounds the memory that strangers can tie up, and the TLS work that can be ahead of a heartbeat.
  static constexpr std::size_t max_handshakes = 32;

  // There is always room for a newcomer, so slow clients cannot lock a peer out. Returns the connection that had to
  // leave, if any: the oldest from the address that has the most.
  std::unique_ptr<Connection> admit(std::unique_ptr<Connection> connection);

  // Empty if it is not here.
  std::unique_ptr<Connection> release(const Connection& connection);

 private:
  std::vector<std::unique_ptr<Connection>> waiting_;  // Oldest first.
};

}  // namespace efm::mesh
