// Decides where every incarnation of every group belongs.
#pragma once

#include <vector>

#include "core/model/services.h"
#include "core/placement/domain.h"
#include "core/placement/policy.h"

namespace efm::core {

// An incarnation that is, or may be, on a node.
struct Occupant {
  unsigned incarnation = 1;
  NodeName node;
  bool outgoing = false;  // It takes up room, but is not to stay.
};

struct GroupSituation {
  bool disabled = false;
  bool held = false;  // Nothing of it is started or moved.
  std::vector<Occupant> occupants;
  Leanings leanings;
};

struct Situation {
  std::vector<NodeName> available;  // The nodes that can take on more.
  NodeSet vacating;                 // What runs on these must go. On any other node it may stay.
  NodeName primary;
  bool primary_is_out = false;         // What follows it must stop, and wait.
  NodeSet standbys;                    // What follows a standby may stay on these,
  NodeSet streaming;                   // and start on these.
  std::vector<GroupSituation> groups;  // One for each of Services::groups.
};

struct GroupPlan {
  std::vector<Choice> incarnations;
  std::vector<NodeName> runtime_domain;  // To be stored if the plan is carried out.
};

// One for each of Services::groups.
using Plan = std::vector<GroupPlan>;

// The room that a move frees is not used before the next plan.
Plan plan_placement(const Services& services, const Situation& situation);

// What the group's own policy script is to be asked before the group is placed.
PolicyQuestion policy_question(const Services& services, const Group& group, const Leanings& leanings,
                               const std::vector<NodeName>& available);

}  // namespace efm::core
