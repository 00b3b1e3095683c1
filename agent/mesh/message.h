// What the mesh carries.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/base/types.h"

namespace efm::mesh {

// The numbers are on the wire. A lower one is sent first.
enum class Channel : std::uint8_t {
  gossip = 1,   // Never arrives out of order.
  record = 2,   // May arrive out of order around a change of connection.
  wal = 3,      // Likewise.
  clients = 4,  // Likewise.
};

// Twice the largest record, which leaves room for its envelope.
inline constexpr std::size_t max_message_size = 8 << 20;

struct Peer {
  NodeName name;  // Proved by its certificate.
  NodeId id{};
  std::uint16_t port = 0;  // Where it can be dialled.
};

}  // namespace efm::mesh
