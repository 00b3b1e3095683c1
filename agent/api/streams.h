// What a snapshot says about replication, for efmctl and for HTTP alike.
#pragma once

#include <cstdint>
#include <optional>

#include "core/model/snapshot.h"

namespace efm::api {

// The row of pg_stat_replication that serves `node`, if one can be told to.
const core::WalSender* find_sender(const core::Snapshot& snapshot, const NodeName& node);

// How far `position` is behind what the primary last reported. None if this agent has no such report.
std::optional<std::uint64_t> bytes_behind_primary(const core::Snapshot& snapshot, Lsn position);

}  // namespace efm::api
