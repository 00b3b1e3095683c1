#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "mesh/connection.h"

namespace efm::mesh {

// The connections that others dialled and whose handshake is not done.
class Lobby {
 public:
  // Bounds the memory that strangers can tie up, and the TLS work that can be ahead of a heartbeat.
  static constexpr std::size_t max_handshakes = 32;
  // An agent makes five at most, but several may be behind one address.
  static constexpr int max_arrivals_per_second = 64;

  // False if `source` has made too many. Turning those away costs no TLS work, so others do not queue behind a flood.
  bool count_arrival(const std::string& source, Instant now);

  // There is always room for a newcomer, so slow clients cannot lock a peer out. Returns the connection that had to
  // leave, if any: the oldest from the address that has the most.
  std::unique_ptr<Connection> admit(std::unique_ptr<Connection> connection);

  // Empty if it is not here.
  std::unique_ptr<Connection> release(const Connection& connection);

 private:
  std::vector<std::unique_ptr<Connection>> waiting_;  // Oldest first.
  std::map<std::string, int> arrivals_;
  Instant arrivals_since_{};
};

}  // namespace efm::mesh
