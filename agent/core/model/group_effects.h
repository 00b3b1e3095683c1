// What the core asks of the edge that runs resource agents and policy scripts. Each job is answered exactly once.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "core/model/action.h"
#include "core/placement/policy.h"

namespace efm::core {

enum class ActionId : std::uint64_t {};

struct ActionOrder {
  ActionId id{};
  ResourceAction action;
  // The end of the lease that the action relies on. It must not begin later.
  Instant not_after = Instant::max();
};

struct PolicyOrder {
  Version due = 0;
  PolicyQuestion question;
  std::map<NodeName, std::string> aliases;  // The script knows the nodes as the services file does.
};

// No job waits for another: a stop must begin at once.
struct GroupEffects {
  std::vector<ActionId> cancellations;
  std::vector<ActionOrder> actions;
  std::vector<PolicyOrder> questions;
};

}  // namespace efm::core
