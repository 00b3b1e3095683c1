// Plays changes of membership through, as if every start and stop succeeded at once.
#pragma once

#include <functional>
#include <vector>

#include "core/placement/planner.h"

namespace efm::core {

using AskPolicy = std::function<PolicyAnswer(const PolicyQuestion&)>;

class Rehearsal {
 public:
  // At first nothing runs. Without `ask_policy`, the users' own scripts leave every domain as it is.
  explicit Rehearsal(Services services, AskPolicy ask_policy = {});

  // Where everything comes to rest once exactly these nodes are up. Unless `primary` is one of them, the primary goes
  // where its domain says, if it has one. Every other node counts as a standby.
  const Plan& with_nodes(const std::vector<NodeName>& up, const NodeName& primary = {});

  // Empty if no node that is up has it.
  const NodeName& primary() const { return situation_.primary; }

 private:
  void place_primary(const NodeName& given);
  void consult_scripts(bool node_joined);
  bool carry_out(Plan next);

  Services services_;
  AskPolicy ask_policy_;
  Situation situation_;
  Plan plan_;
};

}  // namespace efm::core
