// How an incarnation finds out what of it runs on this node.
#include <algorithm>

#include "core/services/incarnation.h"
#include "core/services/resource_tree.h"

namespace efm::core {

// Below an absent parent a resource's agent may lack its files, and hang or fail. Only a node that may have started
// the resource asks all the same, unless the parent is the very storage that it ran from.
bool Incarnation::is_worth_probing(std::size_t index) const {
  const auto& resources = group_->resources;
  for (std::size_t lower = 0; lower < index; ++lower) {
    if (parts_[lower].trace == Trace::absent && is_nested_in(*group_, index, lower) &&
        (!was_given_ || is_storage(resources[lower]))) {
      return false;
    }
  }
  return was_given_ || !resources[index].shared ||
         std::ranges::count(resources, std::optional{index}, &Resource::parent) > 0;
}

std::optional<ResourceAction> Incarnation::go_on_probing(const Instructions& instructions) {
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    if (!parts_[index].done && is_worth_probing(index)) {
      return instructions.may_check ? std::optional{call(Verb::probe, index)} : std::nullopt;
    }
    if (!parts_[index].done) {
      parts_[index] = {Trace::absent, true};
    }
  }
  for (std::size_t index = 0; !was_given_ && index < parts_.size(); ++index) {
    if (group_->resources[index].shared) {
      parts_[index].trace = Trace::absent;
    }
  }
  const auto has = [&](Trace trace) { return std::ranges::count(parts_, trace, &Part::trace) > 0; };
  holding_.only_suspected = !was_given_ && has(Trace::unknown) && !has(Trace::running);
  if (has(Trace::unknown)) {
    holding_.progress = Progress::unclean;
  } else {
    holding_.progress = has(Trace::running) || holding_.order != 0 ? Progress::found : Progress::stopped;
  }
  return std::nullopt;
}

void Incarnation::judge_findings(const Instructions& instructions, Goal goal) {
  if (goal == Goal::leave_alone) {
    return;
  }
  const bool is_whole = std::ranges::all_of(parts_, [](const Part& part) { return part.trace == Trace::running; });
  const Assignment* assignment = instructions.assignment;
  if (goal != Goal::stop && assignment->stage == Stage::starting) {
    begin(Progress::starting);
  } else if (goal != Goal::stop && is_whole) {
    holding_.progress = Progress::running;
    // The agent before this one may have died before a reload.
    for (std::size_t index = 0; instructions.state->edit_step != EditStep::none && index < parts_.size(); ++index) {
      parts_[index].needs_reload = !group_->resources[index].reload_action.empty();
    }
  } else if (goal == Goal::stop || !assignment->waived) {
    // What is not whole, after a boot say, is started afresh by the coordinator, in its turn.
    begin(Progress::stopping);
  }
}

}  // namespace efm::core
