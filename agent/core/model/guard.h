// One round trip to efm_guard, the module that holds the lease inside a PostgreSQL server.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/record.h"

namespace efm::core {

// The numbers are those of agent/guard/terms.h.
enum class GuardMode {
  unarmed,  // No agent has ever given it terms.
  waived,   // Commits pass.
  lease,    // Commits wait while there is no lease.
  deposed,  // Commits end their connections.
};

// What the record demands of one node's guard. The guard keeps those of the latest record that anyone has shown it.
struct GuardTerms {
  std::uint64_t cluster_id = 0;
  std::uint64_t generation = 0;
  Version version = 0;
  Epoch epoch{};
  GuardMode mode = GuardMode::lease;
  std::size_t needed = 0;      // How many of `voters` must grant the lease.
  std::vector<NodeId> voters;  // Without that node.
  bool is_owner = false;       // If not, a server that runs as a primary takes itself for deposed.
};

// A reading of the server's clock. It means something only to the start of the server that gave it.
struct GuardClock {
  std::uint64_t start = 0;
  std::uint64_t milliseconds = 0;
};

struct GuardRenewal {
  NodeName node;
  GuardTerms terms;
  NodeId renewer{};
  bool is_local = false;  // The node's own agent passes on its whole lease, not one vote.
  // The grant ends `length` after `since`, however late it arrives.
  GuardClock since;
  Duration length{};
};

struct GuardState {
  GuardClock clock;
  bool enabled = true;  // False while the emergency switch is thrown.
  GuardMode mode = GuardMode::unarmed;
  Version version = 0;  // Of the newest terms that it has on disk.
  Epoch epoch{};
  Duration remaining{};  // Of its lease.
};

struct GuardResult {
  std::optional<GuardState> state;  // After the renewal.
  std::string refusal;              // Why a working server turned the renewal away, if one did.
};

inline bool holds_commits(const GuardState& state) {
  return state.enabled && state.mode >= GuardMode::lease && state.remaining == Duration{};
}

}  // namespace efm::core
