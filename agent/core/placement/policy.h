// A policy turns a group's stored run-time domain into a new one.
#pragma once

#include <vector>

#include "core/model/group_effects.h"

namespace efm::core {

bool has_own_script(const FailoverPolicy& policy);

// The stored run-time domain, or the initial one while none is stored.
std::vector<NodeName> domain_in_force(const FailoverPolicy& policy, const std::vector<NodeName>& stored);

// `domain`, turned so that it begins with the owner if that is possible, and otherwise with the next node that is.
std::vector<NodeName> round_robin(std::vector<NodeName> domain, const NodeName& owner, const NodeSet& possible_owners);

}  // namespace efm::core
