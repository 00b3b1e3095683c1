// What the core asks of the edge that runs resource agents and policy scripts. Each job is answered exactly once.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "core/model/action.h"

namespace efm::core {

enum class ActionId : std::uint64_t {};

struct ActionOrder {
  ActionId id{};
  ResourceAction action;
  // The end of the lease that the action relies on. It must not begin later.
  Instant not_after = Instant::max();
};

// What a policy script is told.
struct PolicyQuestion {
  std::string script;
  Duration timeout{};
  std::string group;
  NodeName owner;  // The present or last one; empty if there has been none.
  std::vector<std::string> attributes;
  std::vector<NodeName> possible_owners;
  std::vector<NodeName> domain;
  std::vector<NodeName> known_nodes;  // All that the answer may name.

  bool operator==(const PolicyQuestion&) const = default;
};

struct PolicyAnswer {
  std::vector<NodeName> domain;  // Empty if the script failed. The previous domain then stays in force.
  std::string error;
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
