#include "runtime/group_edge.h"

#include "host/loop/clock.h"
#include "services/policy_script.h"
#include "services/resource_agent.h"

namespace efm::runtime {
namespace {

core::ActionResult perform_order(const core::ActionOrder& order, const std::filesystem::path& state_folder,
                                 const std::stop_token& stop) {
  if (host::now() >= order.not_after) {
    return {core::ocf::generic_error, "the lease ended before it could begin"};
  }
  try {
    return services::perform(order.action, state_folder, stop);
  } catch (const std::exception& error) {
    return {core::ocf::generic_error, error.what()};
  }
}

}  // namespace

GroupEdge::GroupEdge(const config::Settings& settings, Inbox inbox)
    : state_folder_{settings.directories.lock / (settings.cluster + ".resources")}, inbox_{std::move(inbox)} {}

void GroupEdge::carry_out(const core::GroupEffects& effects) {
  for (const core::ActionId id : effects.cancellations) {
    if (const auto found = actions_.find(id); found != actions_.end()) {
      found->second.request_stop();
    }
  }
  for (const core::ActionOrder& order : effects.actions) {
    act(order);
  }
  for (const core::PolicyOrder& order : effects.questions) {
    ask(order);
  }
}

void GroupEdge::run(std::function<Input(const std::stop_token&)> job) {
  if (idle_.empty()) {
    idle_.push_back(workers_.emplace_back(std::make_unique<host::Worker>("resources")).get());
  }
  host::Worker* const worker = idle_.back();
  idle_.pop_back();
  worker->submit([this, worker, job = std::move(job)](const std::stop_token& stop) {
    inbox_.deliver([this, worker, input = job(stop)](core::Agent& agent) {
      idle_.push_back(worker);
      input(agent);
    });
  });
}

void GroupEdge::act(const core::ActionOrder& order) {
  // Unlike the worker's own, this cancellation holds even if the job has not begun.
  run([this, order, cancellation = actions_[order.id]](const std::stop_token& stop) mutable -> Input {
    const std::stop_callback on_exit{stop, [&] { cancellation.request_stop(); }};
    return [this, id = order.id,
            result = perform_order(order, state_folder_, cancellation.get_token())](core::Agent& agent) {
      actions_.erase(id);
      agent.on_action_result(id, result, host::now());
    };
  });
}

void GroupEdge::ask(const core::PolicyOrder& order) {
  run([order](const std::stop_token& stop) -> Input {
    return [order, answer = services::run_policy_script(order.question, stop, order.aliases)](core::Agent& agent) {
      agent.on_policy_answer(order.question.group, order.due, answer);
    };
  });
}

}  // namespace efm::runtime
