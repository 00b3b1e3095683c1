// Making a node a standby anew: what is asked for, what is ordered, and how far it has got.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "core/base/types.h"
#include "core/model/job.h"

namespace efm::core {

// Where a clone takes its data from.
struct CloneMethod {
  NodeName source;                // A standby; empty for the primary.
  std::uint64_t max_rate = 0;     // In bytes a second; 0 leaves it to clone.max.rate.
  bool uses_base_backup = false;  // Even if script.clone is set.

  bool operator==(const CloneMethod&) const = default;
};

namespace command {

struct CreateStandby {
  bool replace = false;  // Existing data may be replaced.
  std::string slot;
  std::string wal_dir;
  bool copy_config = false;
  CloneMethod method;

  bool operator==(const CreateStandby&) const = default;
};

}  // namespace command

// The latest rejoin or clone of a node's database.
struct Rebuild {
  RequestId id{};
  Ending ending = Ending::none;  // `cancelled` if it failed.
  std::string detail;            // What it is doing, or how it ended.
  std::uint64_t bytes_done = 0;
  std::uint64_t bytes_total = 0;  // 0 if unknown.
  bool is_requested = false;      // By efmctl create-standby.

  bool operator==(const Rebuild&) const = default;
};

// A rebuild that the coordinator keeps track of. Its job, and the node's Rebuild, have the same id.
struct RebuildOrder {
  RequestId id{};
  NodeName node;
  // With a request it is tried once, by this run of the node's agent. Without, it comes from efmctl adopt and stands
  // until the node follows the primary.
  std::optional<command::CreateStandby> request;
  RunId run{};
  bool has_begun = false;
  bool has_failed = false;

  bool operator==(const RebuildOrder&) const = default;
};

}  // namespace efm::core
