#include "core/services/apply.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/services/edit.h"
#include "core/services/group_events.h"
#include "core/services/preview.h"
#include "core/services/resource_tree.h"

namespace efm::core {
namespace {

// The parser sees to all this. It is checked again because a record that the rules cannot read would stop every agent.
bool is_sound(const Services& services) {
  std::set<std::string_view> earlier;
  return services.groups.size() <= max_groups && std::ranges::all_of(services.groups, [&](const Shared<Group>& group) {
           if (!group || group->incarnations > max_incarnations_per_group) {
             return false;
           }
           const std::set<std::size_t> stopped{group->stop_order.begin(), group->stop_order.end()};
           const auto is_met = [&](const Dependency& dependency) {
             return dependency.on_incarnation > 0 && earlier.contains(dependency.on_group);
           };
           return stopped.size() == group->resources.size() &&
                  (stopped.empty() || *stopped.rbegin() < stopped.size()) &&
                  std::ranges::all_of(group->dependencies, is_met) && earlier.insert(group->name).second;
         });
}

void retire(GroupRecord& state, const Shared<Group>& definition, const Shared<Group>& successor,
            const PlacementInputs& inputs) {
  const bool is_in_place = successor && std::ranges::any_of(state.assignments, is_active) &&
                           can_edit_in_place(*definition, *successor) && do_owners_know_edit_steps(state, inputs);
  state.retiring = definition;
  state.edit_step = is_in_place ? EditStep::trimming : EditStep::none;
  state.edited_in = is_in_place ? inputs.version : 0;
  state.probe_version = 0;
}

// A move by hand stands, unless the domain now prefers another node than it did, or fails back differently.
void change_policy(GroupRecord& state, const FailoverPolicy& before, const FailoverPolicy& after, const NodeSet& up) {
  std::vector<Available> nodes;
  for (const NodeName& node : up) {
    nodes.push_back({node});
  }
  if (before.domain.failback != after.domain.failback ||
      choose_node(before.domain, {}, nodes).node != choose_node(after.domain, {}, nodes).node) {
    state.leanings = {.last_owner = state.leanings.last_owner};
  }
  state.leanings.runtime_domain.clear();
}

// A group that was edited gets a fresh chance, since the edit may be the cure. That alone does not move it.
void forget_failures(const ServicesRecord& before, Review& review) {
  ServicesRecord& next = review.next;
  const Plan plan = foresee(next, review.inputs);
  std::map<std::string_view, const Group*> previous;
  for (const Shared<Group>& group : before.model->groups) {
    previous.emplace(group->name, &*group);
  }
  for (std::size_t index = 0; index < plan.size(); ++index) {
    const Group& group = *next.model->groups[index];
    if (const auto old = previous.find(group.name); old != previous.end() && *old->second == group) {
      continue;
    }
    GroupRecord& state = next.groups.at(group.name);
    Leanings& leanings = state.leanings;
    const bool might_move = !leanings.banned.empty() || !leanings.shunned.empty();
    for (const Assignment& assignment : state.assignments) {
      if (might_move && assignment.stage == Stage::started && assignment.incarnation <= group.incarnations &&
          plan[index].incarnations[assignment.incarnation - 1].node == assignment.node) {
        leanings.wishes[assignment.incarnation] = assignment.node;
      }
    }
    if (!leanings.banned.empty() || state.given_up) {
      state.probe_version = 0;
    }
    leanings.banned.clear();
    leanings.shunned.clear();
    state.disabled = state.disabled && !std::exchange(state.given_up, false);
    if (GroupCase item{state.retiring ? *state.retiring : group, state}; !review.is_frozen(item)) {
      review.retry_failed_stops(item);
    }
  }
}

ServicesRecord with_model(const ServicesRecord& before, const Shared<Services>& model, const PlacementInputs& inputs) {
  ServicesRecord next = before;
  next.model = model;
  // A member that is not heard is still known by the name that it had.
  for (const auto& [node, alias] : before.aliases) {
    const std::vector<NodeName> named = named_nodes(*next.model);
    if (!inputs.of(node).report && std::ranges::count(named, alias) > 0 && std::ranges::count(named, node) == 0) {
      next.model = Shared{rename_node(*next.model, alias, node)};
    } else {
      next.aliases.erase(node);
    }
  }
  resolve_aliases(next, inputs);

  auto old_definitions = definitions(before);
  for (const Shared<Group>& group : next.model->groups) {
    const auto old = old_definitions.extract(group->name);
    GroupRecord& state = next.groups[group->name];
    const FailoverPolicy& policy = policy_of(*next.model, *group);
    if (old.empty()) {
      state.disabled = !group->autostart;
    } else if (state.retiring || !runs_alike(*old.mapped(), *group)) {
      retire(state, old.mapped(), group, inputs);
    } else if (group->incarnations > old.mapped()->incarnations) {
      state.probe_version = 0;
    }
    if (old.empty() || policy != policy_of(*before.model, *old.mapped())) {
      change_policy(state, old.empty() ? policy : policy_of(*before.model, *old.mapped()), policy, next.up);
      state.policy_due = has_own_script(policy) ? inputs.version : 0;
    }
    state.leanings.foretold.clear();
    std::erase_if(state.unplaced, [&](unsigned incarnation) { return incarnation > group->incarnations; });
    for (Assignment& assignment : state.assignments) {
      assignment.stop_time = std::max(assignment.stop_time, stop_time(*group));
    }
  }
  for (const auto& [name, removed] : old_definitions) {
    retire(next.groups.at(removed->name), removed, {}, inputs);
  }
  return next;
}

std::vector<std::string> apply_warnings(const ServicesRecord& next, const PlacementInputs& inputs) {
  std::vector<std::string> lines;
  for (const NodeName& node : named_nodes(*next.model)) {
    if (!inputs.nodes.contains(node)) {
      lines.push_back(fmt::format("Warning: {} is not the address or the node.name of exactly one member", node));
    }
  }
  for (const auto& [node, facts] : inputs.nodes) {
    if (facts.report && !facts.report->runs_services && is_listed(next, node) && !next.groups.empty()) {
      lines.push_back(fmt::format("Warning: the agent on {} is not root, so it runs no groups", node));
    }
  }
  const auto fenced =
      std::ranges::count(next.model->groups, Takeover::fenced, [](const auto& group) { return group->takeover; });
  const NodeSet unguarded = nodes_where(inputs.nodes, [&](const NodeName& node, const NodeFacts& facts) {
    return is_listed(next, node) && methods_for(next.model->reset_plan, node).empty() && !facts.has_watchdog;
  });
  if (fenced > 0 && !unguarded.empty()) {
    lines.push_back(
        fmt::format("Warning: when a node falls silent, only efmctl confirm-down can release the groups with "
                    "takeover=fenced ({} of {}); there is no reset device or watchdog for {}",
                    fenced, next.model->groups.size(), to_string(unguarded)));
  }
  for (const auto& [name, state] : next.groups) {
    for (const Assignment& assignment : state.assignments) {
      if (state.retiring && (assignment.stage == Stage::failed || !inputs.of(assignment.node).report)) {
        lines.push_back(
            fmt::format("Warning: {0} is not known to have stopped on {1}. Its change waits for that, and so does each "
                        "group that takes over one of its resources",
                        name, assignment.node));
      }
    }
  }
  if (inputs.hands_off || std::ranges::any_of(next.groups, [](const auto& group) { return group.second.frozen; })) {
    lines.emplace_back("Warning: nothing happens to a group while it is frozen or the cluster is paused");
  }
  return lines;
}

}  // namespace

void resolve_aliases(ServicesRecord& record, const PlacementInputs& inputs) {
  const std::vector<NodeName> named = named_nodes(*record.model);
  std::map<std::string, std::vector<NodeName>> bearers;
  for (const auto& [node, facts] : inputs.nodes) {
    if (facts.report && std::ranges::count(named, facts.report->alias) > 0 &&
        !inputs.nodes.contains(facts.report->alias)) {
      bearers[facts.report->alias].push_back(node);
    }
  }
  for (const auto& [alias, nodes] : bearers) {
    if (nodes.size() == 1) {
      record.model = Shared{rename_node(*record.model, alias, nodes.front())};
      record.aliases[nodes.front()] = alias;
      for (auto& [name, state] : record.groups) {
        std::ranges::replace(state.leanings.runtime_domain, alias, nodes.front());
      }
    }
  }
}

Reply carry_out(const View& view, Draft& draft, const command::Apply& command) {
  if (!command.services || !is_sound(*command.services)) {
    return refusal("The services are not consistent. Use the efmctl of the agent's version.");
  }
  const PlacementInputs inputs = placement_inputs(view, draft.next);
  const ServicesRecord none{.model = Shared{Services{}}};
  const ServicesRecord& before = draft.next.services ? *draft.next.services : none;
  ServicesRecord next = with_model(before, command.services, inputs);
  Review review{next, inputs, view.now};
  forget_failures(before, review);

  const std::vector<std::string> lines = foretell(next, inputs);
  const std::string changes = lines.empty() ? "Nothing moves." : list_lines(lines);
  const std::string warnings = list_lines(apply_warnings(next, inputs));
  if (!command.dry_run) {
    draft.next.services = Shared{std::move(next)};
    draft.events.push_back(announce::services_applied(changes));
  }
  return success(fmt::format("{}\n{}{}{}", command.dry_run ? "Nothing was changed. With this file:" : "Applied.",
                             changes, warnings.empty() ? "" : "\n", warnings));
}

}  // namespace efm::core
