#include "core/services/edit.h"

#include <algorithm>

#include "core/services/resource_tree.h"
#include "core/services/tracking.h"

namespace efm::core {
namespace {

bool has_done_edit_step(const GroupCase& item, const Assignment& assignment) {
  const Holding* answer = item.answer_to(assignment);
  return assignment.stage == Stage::started && answer != nullptr && answer->progress == Progress::running &&
         answer->edited == item.state.edited_in;
}

bool is_absent_elsewhere(const Review& review, const GroupCase& item) {
  const Version version = item.state.probe_version;
  return version != 0 && version <= probed_everywhere(review.next, review.inputs) &&
         std::ranges::none_of(item.state.assignments, &Assignment::stray) &&
         std::ranges::none_of(item.sightings,
                              [&](const Sighting& sighting) { return is_unaccounted(review, item, sighting); });
}

// What the resources that are on their way out still occupy.
std::set<std::string> retiring_claims(const ServicesRecord& record) {
  std::set<std::string> claims;
  for (const auto& [name, state] : record.groups) {
    if (!state.retiring) {
      continue;
    }
    const Shared<Group> successor = find_group(*record.model, name);
    const Survivors survivors = find_survivors(*state.retiring, successor ? *successor : Group{});
    for (std::size_t index = 0; index < survivors.size(); ++index) {
      if (!survivors[index]) {
        const std::vector<std::string> own = claims_of(state.retiring->resources[index]);
        claims.insert(own.begin(), own.end());
      }
    }
  }
  return claims;
}

}  // namespace

bool do_owners_know_edit_steps(const GroupRecord& state, const PlacementInputs& inputs) {
  return std::ranges::all_of(state.assignments, [&](const Assignment& assignment) {
    const auto& report = inputs.of(assignment.node).report;
    return !report || report->knows_edit_steps;
  });
}

void advance_edit(Review& review, GroupCase& item) {
  GroupRecord& state = item.state;
  if (state.edit_step == EditStep::none || review.is_frozen(item)) {
    return;
  }
  const auto is_done = [&](const Assignment& assignment) { return has_done_edit_step(item, assignment); };
  const auto is_at_work = [&](const Assignment& assignment) { return is_active(assignment) && !is_done(assignment); };
  const bool is_trimming = state.edit_step == EditStep::trimming;
  // Without a step, a group that is retiring stops altogether.
  const bool is_abandoned = std::ranges::none_of(state.assignments, is_active) ||
                            (is_trimming && (state.disabled || !do_owners_know_edit_steps(state, review.inputs)));
  if (is_abandoned ||
      (state.edit_step == EditStep::completing && std::ranges::none_of(state.assignments, is_at_work))) {
    state.edit_step = EditStep::none;
    state.edited_in = 0;
  } else if (is_trimming && std::ranges::all_of(state.assignments, is_done)) {
    state.edit_step = EditStep::probing;
  } else if (state.edit_step == EditStep::probing && is_absent_elsewhere(review, item)) {
    state.edit_step = EditStep::completing;
    state.edited_in = review.inputs.version;
  }
}

void renew_definitions(Review& review) {
  for (auto& [name, state] : review.next.groups) {
    if (state.edit_step == EditStep::probing || (state.assignments.empty() && state.notices.empty())) {
      state.retiring = {};
    }
  }
  const auto defined = definitions(review.next);
  std::erase_if(review.next.groups, [&](const auto& group) { return !defined.contains(group.first); });

  // A new definition waits while one of its resources may still run under an old one, perhaps in another group.
  const std::set<std::string> claimed = retiring_claims(review.next);
  const auto is_claimed = [&](const Resource& resource) {
    return std::ranges::any_of(claims_of(resource), [&](const std::string& claim) { return claimed.contains(claim); });
  };
  for (const Shared<Group>& group : review.next.model->groups) {
    GroupRecord& state = review.next.groups.at(group->name);
    if (state.probe_version == 0 && !state.retiring && std::ranges::none_of(group->resources, is_claimed)) {
      state.probe_version = review.inputs.version;
    }
  }
}

}  // namespace efm::core
