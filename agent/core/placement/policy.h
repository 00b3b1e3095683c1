// A policy turns a group's stored run-time domain into a new one.
#pragma once

#include <string>
#include <vector>

#include "core/model/services.h"

namespace efm::core {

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

bool has_own_script(const FailoverPolicy& policy);

// The stored run-time domain, or the initial one while none is stored.
std::vector<NodeName> domain_in_force(const FailoverPolicy& policy, const std::vector<NodeName>& stored);

// `domain`, turned so that it begins with the owner if that is possible, and otherwise with the next node that is.
std::vector<NodeName> round_robin(std::vector<NodeName> domain, const NodeName& owner, const NodeSet& possible_owners);

}  // namespace efm::core
