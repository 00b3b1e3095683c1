#include "core/services/preview.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/services/resource_tree.h"

namespace efm::core {
namespace {

// A move can make room for another. The coordinator does nothing else while it plans, so the rounds are few.
constexpr int max_preview_rounds = 32;

Situation unheld_situation(const ServicesRecord& record, const PlacementInputs& inputs) {
  Situation situation = situation_of(record, inputs);
  for (GroupSituation& group : situation.groups) {
    group.held = false;
  }
  return situation;
}

// Returns whether anything had to start, stop or move.
bool play_out(const GroupPlan& plan, GroupSituation& situation, GroupPlan& outcome) {
  bool has_changed = false;
  auto& occupants = situation.occupants;
  for (unsigned number = 1; number <= plan.incarnations.size(); ++number) {
    const Choice& choice = plan.incarnations[number - 1];
    const auto is_it = [&](const Occupant& occupant) { return occupant.incarnation == number && !occupant.outgoing; };
    const auto was = std::ranges::find_if(occupants, is_it);
    if (choice.node != (was == occupants.end() ? NodeName{} : was->node)) {
      has_changed = true;
      outcome.incarnations[number - 1] = choice;
      std::erase_if(occupants, is_it);
      if (!choice.node.empty()) {
        occupants.push_back({number, choice.node});
      }
    }
  }
  const auto is_surplus = [&](const Occupant& occupant) { return occupant.incarnation > plan.incarnations.size(); };
  return std::erase_if(occupants, is_surplus) > 0 || has_changed;
}

Plan foresee_rest(const ServicesRecord& record, const PlacementInputs& inputs) {
  Situation situation = unheld_situation(record, inputs);
  Plan outcome = plan_placement(*record.model, situation);
  Plan plan = outcome;
  for (int round = 0; round < max_preview_rounds; ++round) {
    bool has_changed = false;
    for (std::size_t index = 0; index < plan.size(); ++index) {
      has_changed = play_out(plan[index], situation.groups[index], outcome[index]) || has_changed;
    }
    if (!has_changed) {
      break;
    }
    plan = plan_placement(*record.model, situation);
  }
  return outcome;
}

// "stops ip:192.0.2.1, starts ip:192.0.2.2". Empty if no resource is touched.
std::string describe_edit(const Group& before, const Group& after) {
  const Survivors survivors = find_survivors(before, after);
  const auto runs_in = [](const Group& group, const Resource& resource) {
    return !resource.stays &&
           std::ranges::any_of(group.resources, [&](const Resource& other) { return label(other) == label(resource); });
  };
  std::string text;
  const auto add = [&](std::string_view verb, const Resource& resource) {
    text += fmt::format("{}{} {}", text.empty() ? "" : ", ", verb, label(resource));
  };
  for (const std::size_t index : before.stop_order) {
    if (const Resource& resource = before.resources[index]; !resource.stays && !runs_in(after, resource)) {
      add("stops", resource);
    }
  }
  for (std::size_t index = 0; index < after.resources.size(); ++index) {
    const Resource& resource = after.resources[index];
    const auto survivor = std::ranges::find(survivors, std::optional{index});
    if (survivor == survivors.end()) {
      add(runs_in(before, resource) ? "restarts" : "starts", resource);
    } else if (!resource.reload_action.empty() &&
               before.resources[static_cast<std::size_t>(survivor - survivors.begin())].parameters !=
                   resource.parameters) {
      add("reloads", resource);
    }
  }
  return text;
}

class Previewer {
 public:
  // Each group must come after those that it depends on.
  void add(const Group& group, GroupRecord& state, unsigned number, const Choice& choice) {
    const auto now = std::ranges::find(state.assignments, number, &Assignment::incarnation);
    const std::string fate =
        now == state.assignments.end() ? fate_of_stopped(state, choice) : fate_of_running(group, state, *now, choice);
    if (!fate.empty()) {
      lines.push_back(fmt::format("{} {}", label(group, number), fate));
    }
    const bool starts = now == state.assignments.end() || interrupted_.contains({group.name, number});
    if (starts && !choice.node.empty() && state.policy_due == 0) {
      state.leanings.foretold[number] = choice;
    }
  }

  std::vector<std::string> lines;

 private:
  static std::string fate_of_stopped(const GroupRecord& state, const Choice& choice) {
    if (choice.node.empty()) {
      return fmt::format("does not run, because {}", explain(choice.grounds));
    }
    return state.policy_due != 0 ? "starts where its policy script says"
                                 : fmt::format("starts on {}, because {}", choice.node, explain(choice.grounds));
  }

  std::string fate_of_running(const Group& group, const GroupRecord& state, const Assignment& now,
                              const Choice& choice) {
    if (std::string fate = interruption(group, state, now, choice); !fate.empty()) {
      interrupted_.emplace(group.name, now.incarnation);
      return fate;
    }
    const std::string edit = state.retiring ? describe_edit(*state.retiring, group) : "";
    if (state.policy_due != 0) {
      return fmt::format("{}{}moves if its policy script says so", edit, edit.empty() ? "" : ", and ");
    }
    return edit.empty() ? "" : fmt::format("stays on {}, where it {}", now.node, edit);
  }

  std::string interruption(const Group& group, const GroupRecord& state, const Assignment& now,
                           const Choice& choice) const {
    if (choice.grounds == Grounds::not_stopped) {
      return fmt::format("is placed once it has stopped on {}", now.node);
    }
    if (choice.node.empty()) {
      return fmt::format("stops on {}, because {}", now.node, explain(choice.grounds));
    }
    if (choice.node != now.node && state.policy_due == 0) {
      return fmt::format("moves from {} to {}, because {}", now.node, choice.node, explain(choice.grounds));
    }
    if (state.retiring && state.edit_step == EditStep::none) {
      return fmt::format("restarts on {}, because its resources have changed", now.node);
    }
    for (const Dependency& dependency : group.dependencies) {
      if (dependency.hard && dependency.incarnation == now.incarnation &&
          interrupted_.contains({dependency.on_group, dependency.on_incarnation})) {
        return fmt::format("restarts on {}, because it depends on {}", now.node, dependency.on_group);
      }
    }
    return {};
  }

  std::set<std::pair<std::string, unsigned>> interrupted_;
};

}  // namespace

Plan foresee(const ServicesRecord& record, const PlacementInputs& inputs) {
  return plan_placement(*record.model, unheld_situation(record, inputs));
}

std::vector<std::string> foretell(ServicesRecord& record, const PlacementInputs& inputs) {
  const Plan plan = foresee_rest(record, inputs);
  Previewer previewer;
  std::map<std::string_view, std::size_t> counts;
  for (std::size_t index = 0; index < plan.size(); ++index) {
    const Group& group = *record.model->groups[index];
    counts[group.name] = group.incarnations;
    for (unsigned number = 1; number <= group.incarnations; ++number) {
      previewer.add(group, record.groups.at(group.name), number, plan[index].incarnations[number - 1]);
    }
  }
  for (const auto& [name, state] : record.groups) {
    for (const Assignment& assignment : state.assignments) {
      if (assignment.incarnation > counts[name]) {
        const std::string number = assignment.incarnation > 1 ? fmt::format("#{}", assignment.incarnation) : "";
        previewer.lines.push_back(
            fmt::format("{}{} stops on {}, because it is removed", name, number, assignment.node));
      }
    }
  }
  return std::move(previewer.lines);
}

}  // namespace efm::core
