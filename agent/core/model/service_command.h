// What the DBA can ask about groups.
#pragma once

#include <string>

#include "core/model/services.h"

namespace efm::core::command {

struct Apply {
  Shared<Services> services;
  bool dry_run = false;
  bool operator==(const Apply&) const = default;
};

enum class GroupVerb { enable, disable, relocate, restart, freeze, unfreeze };

struct ManageGroup {
  GroupVerb verb = GroupVerb::enable;
  std::string group;         // "web" or "service:web".
  unsigned incarnation = 0;  // To relocate or restart. 0 is all.
  std::string target;        // To enable or relocate: an address or a node.name.
  bool operator==(const ManageGroup&) const = default;
};

enum class NodeVerb { drain, undrain, confirm_down };

struct ManageNode {
  NodeVerb verb = NodeVerb::drain;
  std::string node;  // An address or a node.name.
  bool operator==(const ManageNode&) const = default;
};

}  // namespace efm::core::command
