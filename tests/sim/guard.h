// A model of efm_guard, the module that holds the lease inside a server.
#pragma once

#include <map>

#include "core/model/guard.h"
#include "sim/world.h"

namespace efm::sim {

class Guard {
 public:
  Guard(const World& world, const Clock& clock) : world_(&world), clock_(&clock) {}

  // The terms outlive the server, and the lease does not.
  void restart();
  core::GuardState receive(const core::GuardRenewal& renewal, bool in_recovery);
  core::GuardState state() const;

 private:
  void adopt(const core::GuardTerms& terms, bool in_recovery);
  Instant lease_end() const;

  const World* world_;
  const Clock* clock_;
  core::GuardTerms terms_{.mode = core::GuardMode::unarmed};
  std::uint64_t start_ = 1;
  bool is_confirmed_ = false;
  Instant local_grant_;
  std::map<NodeId, Instant> grants_;
};

}  // namespace efm::sim
