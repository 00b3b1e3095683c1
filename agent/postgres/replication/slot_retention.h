// How much WAL the agent's slots may hold back without putting the WAL's file system at risk.
#pragma once

#include <cstdint>

#include "postgres/context.h"

namespace efm::postgres {

struct WalVolume {
  std::uint64_t room = 0;          // What is free, and what the WAL takes now.
  std::uint64_t max_wal_size = 0;  // What the server may use without any slot.
  std::uint64_t segment_bytes = 0;
  std::uint64_t recent_growth = 0;  // What was written since the slots were last advanced.
};

WalVolume measure_wal_volume(const Context& context, std::uint64_t recent_growth);

// Half of what the server does not need, less what it may write before a checkpoint frees anything. It is
// at least one segment.
std::uint64_t affordable_retention(const WalVolume& volume);

}  // namespace efm::postgres
