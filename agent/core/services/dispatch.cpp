#include "core/services/dispatch.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/services/tracking.h"

namespace efm::core {
namespace {

bool is_up(const GroupCase& item, unsigned incarnation) {
  return std::ranges::any_of(item.state.assignments, [&](const Assignment& assignment) {
    return assignment.incarnation == incarnation && assignment.stage == Stage::started;
  });
}

bool are_dependencies_up(const GroupCases& cases, const Group& group, unsigned incarnation, bool for_start) {
  return std::ranges::all_of(group.dependencies, [&](const Dependency& dependency) {
    if (dependency.incarnation != incarnation || (!for_start && !dependency.hard)) {
      return true;
    }
    const GroupCase& target = cases.at(dependency.on_group);
    return is_up(target, dependency.on_incarnation) && (!for_start || target.state.notices.empty());
  });
}

// What a node has of this incarnation without an assignment, if any has.
const Sighting* find_stray(const Review& review, const GroupCase& item, unsigned incarnation) {
  const auto found = std::ranges::find_if(item.sightings, [&](const Sighting& sighting) {
    return sighting.holding.incarnation == incarnation && is_unaccounted(review, item, sighting);
  });
  return found == item.sightings.end() ? nullptr : &*found;
}

void wish_to_stay_in_place(const Review& review, const GroupCase& item, Leanings& leanings) {
  for (const Sighting& sighting : item.sightings) {
    if (sighting.holding.progress == Progress::found && !item.is_assigned(sighting) &&
        std::ranges::count(item.state.assignments, sighting.holding.incarnation, &Assignment::incarnation) == 0 &&
        policy_of(*review.next.model, item.group).recovers_in_place) {
      leanings.wishes[sighting.holding.incarnation] = sighting.node;
    }
  }
}

// Incarnations that move only to even out do so one at a time, and while all the others run.
bool must_await_siblings(const Review& review, const GroupCase& item, const Assignment& assignment, Grounds grounds) {
  return item.group.incarnations > 1 && review.next.up.contains(assignment.node) &&
         (grounds == Grounds::fewest_siblings || grounds == Grounds::enters_domain) &&
         std::ranges::count(item.state.assignments, Stage::starting, &Assignment::stage) > 0;
}

void withdraw_misplaced(const Review& review, const GroupCases& cases, GroupCase& item, const GroupPlan& plan) {
  for (Assignment& assignment : item.state.assignments) {
    if (!is_active(assignment)) {
      continue;
    }
    if (assignment.incarnation > plan.incarnations.size() ||
        !are_dependencies_up(cases, item.group, assignment.incarnation, false)) {
      withdraw(assignment);
    } else if (const Choice& choice = plan.incarnations[assignment.incarnation - 1];
               choice.node != assignment.node && !must_await_siblings(review, item, assignment, choice.grounds)) {
      withdraw(assignment);
      if (!review.next.up.contains(assignment.node)) {
        review.consult_policy(item.group, item.state);
      }
    }
  }
}

void flag_if_unplaced(Review& review, GroupCase& item, unsigned incarnation, const Choice& choice) {
  if (!choice.node.empty() || choice.grounds == Grounds::disabled) {
    item.state.unplaced.erase(incarnation);
  } else if (is_dead_end(choice.grounds)) {
    item.state.leanings.wishes.erase(incarnation);
    if (item.state.unplaced.insert(incarnation).second && choice.grounds != Grounds::dependency_down) {
      review.unplaced.push_back(fmt::format("{}, because {}", label(item.group, incarnation), explain(choice.grounds)));
    }
  }
}

void start_if_due(Review& review, const GroupCases& cases, GroupCase& item, const GroupPlan& plan,
                  unsigned incarnation) {
  const Choice& choice = plan.incarnations[incarnation - 1];
  GroupRecord& state = item.state;
  if (std::ranges::count(state.assignments, incarnation, &Assignment::incarnation) > 0 ||
      choice.grounds == Grounds::held) {
    return;
  }
  if (const Sighting* stray = find_stray(review, item, incarnation)) {
    if (stray->holding.progress != Progress::found || !is_current(review, item, *stray)) {
      return;
    }
    if (stray->node != choice.node) {
      stop_stray(review, item, *stray);
      return;
    }
  }
  const auto is_in_the_way = [&](const Assignment& other) {
    // After "stop all and start afresh", nothing starts before all has stopped. Incarnations that tell each other of
    // their starts take turns.
    const bool is_on_its_way_out = (other.stage == Stage::withdrawing || other.stage == Stage::stopping) && !other.lost;
    return (is_on_its_way_out && item.group.excess_policy == ExcessPolicy::complete) ||
           (other.stage == Stage::starting && wants_notices(item.group));
  };
  if (choice.node.empty() || !state.notices.empty() || std::ranges::any_of(state.assignments, is_in_the_way) ||
      !are_dependencies_up(cases, item.group, incarnation, true)) {
    return;
  }
  Assignment& assignment = review.assign(item, incarnation, choice.node, Stage::starting);
  assignment.grounds = choice.grounds;
  review.tell_siblings(item, assignment, Moment::pre, Subject::start);
  state.leanings.foretold.erase(incarnation);
  state.leanings.last_owner = choice.node;
  state.leanings.runtime_domain = plan.runtime_domain;
  if (choice.grounds == Grounds::wished) {
    state.leanings.wishes[incarnation] = choice.node;
  }
}

void place_groups(Review& review, GroupCases& cases) {
  const Services& model = *review.next.model;
  Situation situation = situation_of(review.next, review.inputs);
  for (std::size_t index = 0; index < model.groups.size(); ++index) {
    wish_to_stay_in_place(review, cases.at(model.groups[index]->name), situation.groups[index].leanings);
  }
  const Plan plan = plan_placement(model, situation);
  for (std::size_t index = 0; index < model.groups.size(); ++index) {
    GroupCase& item = cases.at(model.groups[index]->name);
    if (review.is_frozen(item) || item.state.retiring) {
      continue;
    }
    if (item.state.policy_due != 0 && !item.state.disabled && !situation.available.empty()) {
      review.questions.push_back({item.state.policy_due,
                                  policy_question(model, item.group, item.state.leanings, situation.available),
                                  review.next.aliases});
    }
    withdraw_misplaced(review, cases, item, plan[index]);
    for (unsigned incarnation = 1; incarnation <= item.group.incarnations; ++incarnation) {
      flag_if_unplaced(review, item, incarnation, plan[index].incarnations[incarnation - 1]);
      start_if_due(review, cases, item, plan[index], incarnation);
    }
  }
}

// The incarnations whose stop must wait, because one that depends on them is still on its way out.
std::set<std::pair<std::string_view, unsigned>> still_needed(const Review& review, const GroupCases& cases) {
  std::set<std::pair<std::string_view, unsigned>> needed;
  for (const auto& [name, item] : cases) {
    for (const Dependency& dependency : item.group.dependencies) {
      const auto is_moving = [&](const Assignment& assignment) {
        return assignment.incarnation == dependency.incarnation && assignment.stage != Stage::failed &&
               !assignment.lost;
      };
      // An old definition and a new one together could form a cycle.
      const auto target = cases.find(dependency.on_group);
      const bool counts = dependency.hard && !review.is_frozen(item) && target != cases.end() &&
                          (!item.state.retiring || target->second.state.retiring);
      if (counts && (!item.state.notices.empty() || std::ranges::any_of(item.state.assignments, is_moving))) {
        needed.emplace(dependency.on_group, dependency.on_incarnation);
      }
    }
  }
  return needed;
}

// Incarnations that take notices and stop together are all told first. They then stop one at a time, so that those
// which still run learn of each stop.
void stop_when_due(const Review& review, GroupCase& item, const std::vector<Assignment*>& due) {
  if (!wants_notices(item.group)) {
    for (Assignment* assignment : due) {
      review.order_stop(item, *assignment);
    }
    return;
  }
  for (Assignment* assignment : due) {
    if (!std::exchange(assignment->stop_announced, true)) {
      review.tell_siblings(item, *assignment, Moment::pre, Subject::stop);
    }
  }
  drop_delivered_notices(item);
  const auto is_stopping = [&](const Assignment& other) {
    return other.stage == Stage::stopping && review.inputs.of(other.node).report;
  };
  if (!due.empty() && item.state.notices.empty() && std::ranges::none_of(item.state.assignments, is_stopping)) {
    review.order_stop(item, *due.back());
  }
}

}  // namespace

bool is_dead_end(Grounds grounds) {
  return grounds != Grounds::held && grounds != Grounds::disabled && grounds != Grounds::not_stopped &&
         grounds != Grounds::awaits_primary;
}

void dispatch(Review& review, GroupCases& cases) {
  for (auto& [name, item] : cases) {
    if (item.state.retiring && item.state.edit_step == EditStep::none && !review.is_frozen(item)) {
      std::ranges::for_each(item.state.assignments, withdraw);
    }
  }
  place_groups(review, cases);
  const auto needed = still_needed(review, cases);
  for (auto& [name, item] : cases) {
    std::vector<Assignment*> due;
    for (Assignment& assignment : item.state.assignments) {
      if (assignment.stage == Stage::withdrawing && !review.is_frozen(item) &&
          !needed.contains({name, assignment.incarnation})) {
        due.push_back(&assignment);
      }
    }
    stop_when_due(review, item, due);
  }
}

}  // namespace efm::core
