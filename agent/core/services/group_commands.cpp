#include "core/services/group_commands.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/services/node_commands.h"
#include "core/services/preview.h"
#include "core/services/review.h"

namespace efm::core {
namespace {

using command::GroupVerb;

Reply refuse_without_services() {
  return refusal("There are no groups. Put a services file in force with efmctl apply.");
}

// One command on one group.
struct GroupOrder {
  Review& review;
  GroupCase item;
  unsigned incarnation = 0;
  NodeName target;

  // Where the incarnation would go with the group's leanings as they are now.
  Choice foreseen(unsigned number) const {
    const auto& groups = review.next.model->groups;
    const auto found = std::ranges::find(groups, item.group.name, [](const auto& group) { return group->name; });
    return foresee(review.next, review.inputs)
        .at(static_cast<std::size_t>(found - groups.begin()))
        .incarnations.at(number - 1);
  }

  Reply refuse_target(unsigned number) const {
    return refusal(
        fmt::format("{} cannot run on {}. The node must be up and not drained, belong to the group's domain if that "
                    "is restricted, and have room. What the group depends on or follows must run.",
                    label(item.group, number), target));
  }
};

Reply enable_group(GroupOrder& order) {
  GroupRecord& state = order.item.state;
  if (!order.target.empty() && (order.item.group.incarnations > 1 || !state.assignments.empty() || state.retiring)) {
    return refusal("A node can only be named for a single group that is stopped. Use efmctl relocate.");
  }
  order.review.retry_failed_stops(order.item);
  if (const auto failed = std::ranges::find(state.assignments, Stage::failed, &Assignment::stage);
      failed != state.assignments.end()) {
    return refusal(
        fmt::format("{0} may still be running on {1}, which is not heard. Start its agent, or make sure that "
                    "it is off and run efmctl confirm-down {1}.",
                    order.item.group.name, failed->node));
  }
  // The DBA may have started it by hand meanwhile, or mended a node.
  if (state.assignments.empty() || !state.leanings.banned.empty()) {
    state.probe_version = 0;
  }
  state.disabled = false;
  state.given_up = false;
  state.leanings.banned.clear();
  state.unplaced.clear();
  state.last_fault.clear();
  if (state.assignments.empty()) {
    state.leanings.shunned.clear();
    state.leanings.wishes.clear();
    order.review.consult_policy(order.item.group, state);
  }
  if (!order.target.empty()) {
    state.leanings.wishes[1] = order.target;
    if (order.foreseen(1).node != order.target) {
      return order.refuse_target(1);
    }
  }
  return success(fmt::format("{} is enabled.", order.item.group.name));
}

Reply disable_group(GroupOrder& order) {
  order.item.state.disabled = true;
  order.item.state.given_up = false;
  order.review.retry_failed_stops(order.item);
  return success(
      fmt::format("{} is disabled: it is stopped, and stays so until efmctl enable.", order.item.group.name));
}

Reply relocate_group(GroupOrder& order) {
  const Group& group = order.item.group;
  GroupRecord& state = order.item.state;
  if (group.follows_primary) {
    return refusal(fmt::format("{} follows the primary. Run efmctl promote -switchover.", group.name));
  }
  if (group.incarnations > 1 && order.incarnation == 0) {
    return refusal(fmt::format("{} has {} incarnations. Name one with -incarnation.", group.name, group.incarnations));
  }
  const unsigned number = std::max(order.incarnation, 1U);
  const auto assignment = std::ranges::find(state.assignments, number, &Assignment::incarnation);
  if (assignment == state.assignments.end() || !is_active(*assignment)) {
    return refusal(fmt::format("{} is not running. See efmctl service-status.", label(group, number)));
  }
  if (order.target.empty()) {
    // Where it would go if it were stopped and could not return.
    const GroupRecord saved = state;
    state.leanings.banned.insert(assignment->node);
    state.leanings.wishes.erase(number);
    state.assignments.erase(assignment);
    order.target = order.foreseen(number).node;
    state = saved;
    if (order.target.empty()) {
      return refusal(fmt::format("No other node can take {}.", label(group, number)));
    }
  }
  state.leanings.banned.erase(order.target);
  state.leanings.wishes[number] = order.target;
  if (order.foreseen(number).node != order.target) {
    return order.refuse_target(number);
  }
  return success(fmt::format("{} moves to {}.", label(group, number), order.target));
}

Reply restart_group(GroupOrder& order) {
  NodeSet nodes;
  for (Assignment& assignment : order.item.state.assignments) {
    if (is_active(assignment) && (order.incarnation == 0 || order.incarnation == assignment.incarnation)) {
      order.item.state.leanings.wishes[assignment.incarnation] = assignment.node;
      withdraw(assignment);
      nodes.insert(assignment.node);
    }
  }
  if (nodes.empty()) {
    return refusal(fmt::format("{} is not running. See efmctl service-status.", order.item.group.name));
  }
  return success(fmt::format("{} restarts on {}.", order.item.group.name, to_string(nodes)));
}

Reply manage_group(GroupOrder& order, GroupVerb verb) {
  const std::string& name = order.item.group.name;
  GroupRecord& state = order.item.state;
  if (verb == GroupVerb::freeze || verb == GroupVerb::unfreeze) {
    state.frozen = verb == GroupVerb::freeze;
    return success(state.frozen
                       ? fmt::format("{} is frozen: it is not monitored, stopped or moved until efmctl unfreeze.", name)
                       : fmt::format("{} is not frozen.", name));
  }
  if (order.review.is_frozen(order.item)) {
    return refusal(state.frozen ? fmt::format("{} is frozen. Run efmctl unfreeze first.", name)
                                : "The cluster is paused. Run efmctl unpause first.");
  }
  if (verb == GroupVerb::enable || verb == GroupVerb::disable) {
    return verb == GroupVerb::enable ? enable_group(order) : disable_group(order);
  }
  if (std::ranges::count(state.assignments, Stage::failed, &Assignment::stage) > 0) {
    return refusal(fmt::format("{} has failed, and may still be running. Run efmctl enable first.", name));
  }
  if (state.retiring) {
    return refusal(fmt::format("The resources of {} are being changed. Try again in a moment.", name));
  }
  return verb == GroupVerb::relocate ? relocate_group(order) : restart_group(order);
}

}  // namespace

Reply carry_out(const View& view, Draft& draft, const command::ManageGroup& command) {
  if (!draft.next.services) {
    return refuse_without_services();
  }
  ServicesRecord next = *draft.next.services;
  const PlacementInputs inputs = placement_inputs(view, draft.next);
  const auto defined = definitions(next);
  const auto found = std::ranges::find_if(defined, [&](const auto& entry) {
    const Group& group = *entry.second;
    const std::string full_name = (group.is_vm ? "vm:" : "service:") + group.name;
    return command.group == entry.first || command.group == full_name;
  });
  if (found == defined.end()) {
    return refusal(fmt::format("There is no group {}. efmctl service-status lists them.", command.group));
  }
  const Group& group = *found->second;
  if (command.incarnation > group.incarnations) {
    return refusal(fmt::format("{} has no incarnation {}.", group.name, command.incarnation));
  }
  const NodeSet targets = members_called(draft.next, command.target);
  if (!command.target.empty() && targets.size() != 1) {
    return refuse_unknown_node(command.target);
  }
  Review review{next, inputs, view.now};
  GroupOrder order{
      review, {group, next.groups.at(group.name)}, command.incarnation, targets.empty() ? "" : *targets.begin()};
  Reply reply = manage_group(order, command.verb);
  if (reply.ok) {
    draft.next.services = Shared{std::move(next)};
  }
  return reply;
}

}  // namespace efm::core
