#include "core/services/group_status.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/services/dispatch.h"
#include "core/services/takeover.h"

namespace efm::core {
namespace {

// The record cannot follow a node that has no majority, but its report does.
bool has_ceased(const Group& group, const Assignment& assignment, const ServicesReport& report) {
  return std::ranges::any_of(report.holdings, [&](const Holding& holding) {
    return holding.order == assignment.order && holding.incarnation == assignment.incarnation &&
           holding.progress != Progress::running && holding.progress != Progress::probing &&
           holding.group == group.name;
  });
}

IncarnationStatus describe_assigned(const Group& group, const GroupRecord& record, const Assignment& assignment,
                                    const NodeFacts& facts) {
  const auto status = [&](const char* state, std::string_view reason) {
    return IncarnationStatus{assignment.incarnation, state, assignment.node, assignment.order,
                             std::string{reason},    true};
  };
  if (assignment.stage == Stage::failed) {
    return status("failed", "it may still be running there, and waits for efmctl enable");
  }
  if (assignment.lost && can_take_over_by_lease(group, assignment, facts)) {
    return status("recovering", fmt::format("its node is silent; it waits for the lease and {} more",
                                            to_string(assignment.stop_time)));
  }
  if (assignment.lost) {
    return status("recovering",
                  fmt::format("its node is silent; it waits for {} {}", awaited_proof(facts), assignment.node));
  }
  if (facts.report && !facts.report->runs_services) {
    return status("recovering", "it waits for its node's agent to be started as root");
  }
  if (!is_active(assignment)) {
    return status("stopping", assignment.stage == Stage::withdrawing ? "what depends on it stops first" : "");
  }
  const char* const state = assignment.stage == Stage::started ? "started" : "starting";
  if (!facts.report) {
    return status(state, "its node is not heard, so this may be out of date");
  }
  if (assignment.stage == Stage::started && has_ceased(group, assignment, *facts.report)) {
    return status("recovering", "its node reports that it does not run");
  }
  if (record.edit_step != EditStep::none && !assignment.waived) {
    return status(state, "its resources are being changed");
  }
  return {assignment.incarnation, state, assignment.node, assignment.order, std::string{explain(assignment.grounds)}};
}

IncarnationStatus describe_unassigned(const Group& group, const GroupRecord& state, unsigned number,
                                      const Choice& choice) {
  if (state.disabled) {
    return {.number = number,
            .state = "disabled",
            .reason = state.given_up ? "it has failed, and waits for efmctl enable or a corrected file" : "",
            .is_amiss = state.given_up};
  }
  if (!choice.node.empty()) {
    return {.number = number,
            .state = "stopped",
            .reason = fmt::format("it starts on {} when its turn comes", choice.node)};
  }
  if (choice.grounds == Grounds::held && !state.frozen) {
    return {.number = number,
            .state = "stopped",
            .reason = state.probe_version == 0
                          ? "one of its resources may still run under an earlier definition"
                          : "it waits for probes, a policy script, the database that it follows or efmctl unpause"};
  }
  const bool is_flagged = group.incarnations > 1 && is_dead_end(choice.grounds);
  return {.number = number, .state = is_flagged ? "failed" : "stopped", .reason = std::string{explain(choice.grounds)}};
}

}  // namespace

ServicesStatus describe_services(const View& view) {
  if (!view.record.services) {
    return {};
  }
  const ServicesRecord& record = *view.record.services;
  const PlacementInputs inputs = placement_inputs(view, view.record);
  const Plan plan = plan_placement(*record.model, situation_of(record, inputs));
  std::map<std::string_view, const GroupPlan*> plans;
  for (std::size_t index = 0; index < plan.size(); ++index) {
    plans[record.model->groups[index]->name] = &plan[index];
  }

  ServicesStatus status{.drained = record.drained};
  for (const auto& [name, group] : definitions(record)) {
    const GroupRecord& state = record.groups.at(group->name);
    GroupStatus& entry = status.groups.emplace_back(
        GroupStatus{group->name, state.frozen, {}, state.leanings.runtime_domain, state.last_fault});
    for (const Assignment& assignment : state.assignments) {
      entry.incarnations.push_back(describe_assigned(*group, state, assignment, inputs.of(assignment.node)));
    }
    for (unsigned number = 1; !state.retiring && number <= group->incarnations; ++number) {
      if (std::ranges::count(state.assignments, number, &Assignment::incarnation) == 0) {
        entry.incarnations.push_back(
            describe_unassigned(*group, state, number, plans.at(name)->incarnations.at(number - 1)));
      }
    }
    std::ranges::stable_sort(entry.incarnations, {}, &IncarnationStatus::number);
  }
  return status;
}

}  // namespace efm::core
