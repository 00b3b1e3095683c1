// How a running incarnation follows the steps of an edit.
#include <utility>

#include "core/services/incarnation.h"
#include "core/services/resource_tree.h"

namespace efm::core {

std::optional<ResourceAction> Incarnation::go_on_editing(const Instructions& instructions) {
  const GroupRecord& state = *instructions.state;
  if (pending_) {
    mark_casualties(*pending_);
  } else if (instructions.successor && holding_.edited != state.edited_in) {
    mark_casualties(*instructions.successor);
  }
  for (const std::size_t index : group_->stop_order) {
    if (auto action = parts_.at(index).needs_stop ? call_stop(index, instructions) : std::nullopt) {
      return action;
    }
  }
  if (pending_) {
    take_on_pending();
    return go_on_editing(instructions);
  }
  const bool may_complete = !state.retiring && state.probe_version != 0 && state.edit_step != EditStep::probing;
  for (std::size_t index = 0; !state.retiring && index < parts_.size(); ++index) {
    const bool is_missing = parts_[index].trace == Trace::absent;
    if (is_missing || parts_[index].needs_reload) {
      if (!may_complete) {
        return std::nullopt;
      }
      return is_missing ? call_start(index, instructions) : call(Verb::reload, index);
    }
  }
  holding_.edited = state.edited_in;
  return std::nullopt;
}

void Incarnation::mark_casualties(const Group& successor) {
  const Survivors survivors = find_survivors(*group_, successor);
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    parts_[index].needs_stop = parts_[index].needs_stop || !survivors[index];
  }
}

// All that does not survive is absent by now.
void Incarnation::take_on_pending() {
  const Survivors survivors = find_survivors(*group_, *pending_);
  std::vector<Part> parts(pending_->resources.size());
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    if (const auto successor = survivors[index]) {
      Part& part = parts[*successor] = parts_[index];
      const Resource& resource = pending_->resources[*successor];
      const bool has_changed = resource.parameters != group_->resources[index].parameters;
      part.needs_reload = (part.needs_reload || has_changed) && !resource.reload_action.empty();
    }
  }
  parts_ = std::move(parts);
  group_ = std::exchange(pending_, {});
}

}  // namespace efm::core
