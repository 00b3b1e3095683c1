// The agent's dealings with resource agents and policy scripts.
#include <algorithm>

#include "sim/agent_process.h"

namespace efm::sim {

void AgentProcess::serve_groups(const core::GroupEffects& effects) {
  for (const core::ActionId id : effects.cancellations) {
    if (actions_.erase(id) > 0) {
      tell(1ms, [this, id] { core_->on_action_result(id, {}, now()); });
    }
  }
  for (const auto& [id, action, not_after] : effects.actions) {
    actions_.insert(id);
    tell(environment_.resources.begin(host_.name, action), [this, id = id, action = action] {
      if (actions_.erase(id) > 0) {
        core_->on_action_result(id, environment_.resources.end(host_.name, action), now());
      }
    });
  }
  // The script "reverse" turns the domain round. Any other fails.
  for (const core::PolicyOrder& order : effects.questions) {
    core::PolicyAnswer answer{.error = "there is no such script"};
    if (order.question.script == "reverse") {
      answer = {{order.question.domain.rbegin(), order.question.domain.rend()}};
    }
    tell(world_.draw(5ms, 200ms),
         [this, order, answer] { core_->on_policy_answer(order.question.group, order.due, answer); });
  }
}

}  // namespace efm::sim
