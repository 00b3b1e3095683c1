#include "core/services/apply.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/services/group_events.h"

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

void retire(GroupRecord& state, const Shared<Group>& definition) {
  state.retiring = definition;
  state.probe_version = 0;
  state.leanings.banned.clear();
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
    } else if (!runs_alike(*old.mapped(), *group)) {
      retire(state, old.mapped());
    } else if (group->incarnations > old.mapped()->incarnations) {
      state.probe_version = 0;
    }
    if (old.empty() || policy != policy_of(*before.model, *old.mapped())) {
      state.leanings = {.last_owner = state.leanings.last_owner};
      state.policy_due = has_own_script(policy) ? inputs.version : 0;
    }
    std::erase_if(state.unplaced, [&](unsigned incarnation) { return incarnation > group->incarnations; });
    for (Assignment& assignment : state.assignments) {
      assignment.stop_time = std::max(assignment.stop_time, stop_time(*group));
    }
  }
  for (const auto& [name, removed] : old_definitions) {
    retire(next.groups.at(removed->name), removed);
  }
  return next;
}

std::vector<std::string> foreseen_changes(const ServicesRecord& next, const PlacementInputs& inputs) {
  std::vector<std::string> lines;
  const Plan plan = foresee(next, inputs);
  std::map<std::string_view, std::size_t> counts;
  for (std::size_t index = 0; index < plan.size(); ++index) {
    const Group& group = *next.model->groups[index];
    const GroupRecord& state = next.groups.at(group.name);
    counts[group.name] = group.incarnations;
    for (unsigned number = 1; number <= group.incarnations; ++number) {
      const auto& [node, grounds] = plan[index].incarnations[number - 1];
      const auto now = std::ranges::find(state.assignments, number, &Assignment::incarnation);
      const std::string name = label(group, number);
      if (now == state.assignments.end()) {
        lines.push_back(node.empty() ? fmt::format("{} does not run, because {}", name, explain(grounds))
                                     : fmt::format("{} starts on {}, because {}", name, node, explain(grounds)));
      } else if (grounds == Grounds::not_stopped) {
        lines.push_back(fmt::format("{} is placed once it has stopped on {}", name, now->node));
      } else if (node.empty()) {
        lines.push_back(fmt::format("{} stops on {}, because {}", name, now->node, explain(grounds)));
      } else if (node != now->node) {
        lines.push_back(fmt::format("{} moves from {} to {}, because {}", name, now->node, node, explain(grounds)));
      } else if (state.retiring) {
        lines.push_back(fmt::format("{} restarts, because its resources have changed", name));
      }
    }
  }
  for (const auto& [name, state] : next.groups) {
    for (const Assignment& assignment : state.assignments) {
      if (assignment.incarnation > counts[name]) {
        const std::string number = assignment.incarnation > 1 ? fmt::format("#{}", assignment.incarnation) : "";
        lines.push_back(fmt::format("{}{} stops on {}, because it is removed", name, number, assignment.node));
      }
    }
  }
  return lines;
}

std::vector<std::string> apply_warnings(const ServicesRecord& next, const PlacementInputs& inputs) {
  std::vector<std::string> lines;
  for (const NodeName& node : named_nodes(*next.model)) {
    if (!inputs.nodes.contains(node)) {
      lines.push_back(fmt::format("Warning: {} is not the address or the node.name of exactly one member", node));
    }
  }
  for (const auto& [node, facts] : inputs.nodes) {
    if (facts.report && !facts.report->runs_services && is_listed(next, node)) {
      lines.push_back(fmt::format("Warning: the agent on {} is not root, so it runs no groups", node));
    }
  }
  const auto fenced =
      std::ranges::count(next.model->groups, Takeover::fenced, [](const auto& group) { return group->takeover; });
  NodeSet unguarded;
  for (const auto& [node, facts] : inputs.nodes) {
    if (is_listed(next, node) && methods_for(next.model->reset_plan, node).empty() && !facts.has_watchdog) {
      unguarded.insert(node);
    }
  }
  if (fenced > 0 && !unguarded.empty()) {
    lines.push_back(
        fmt::format("Warning: when a node falls silent, only efmctl confirm-down can release the groups with "
                    "takeover=fenced ({} of {}); there is no reset device or watchdog for {}",
                    fenced, next.model->groups.size(), to_string(unguarded)));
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

Plan foresee(const ServicesRecord& record, const PlacementInputs& inputs) {
  Situation situation = situation_of(record, inputs);
  for (GroupSituation& group : situation.groups) {
    group.held = false;
  }
  return plan_placement(*record.model, situation);
}

Reply carry_out(const View& view, Draft& draft, const command::Apply& command) {
  if (!command.services || !is_sound(*command.services)) {
    return refusal("The services are not consistent. Use the efmctl of the agent's version.");
  }
  const PlacementInputs inputs = placement_inputs(view, draft.next);
  const ServicesRecord none{.model = Shared{Services{}}};
  ServicesRecord next = with_model(draft.next.services ? *draft.next.services : none, command.services, inputs);

  const std::vector<std::string> lines = foreseen_changes(next, inputs);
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
