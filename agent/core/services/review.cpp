#include "core/services/review.h"

#include <algorithm>
#include <utility>

#include "core/services/dispatch.h"
#include "core/services/edit.h"
#include "core/services/followers.h"
#include "core/services/group_events.h"
#include "core/services/takeover.h"
#include "core/services/tracking.h"

namespace efm::core {
namespace {

// As on a first start: what was decided about the nodes before no longer holds.
void note_joins(Review& review, GroupCases& cases) {
  const NodeSet up = nodes_up(review.next, review.inputs);
  NodeSet joined = up;
  std::erase_if(joined, [&](const NodeName& node) { return review.next.up.contains(node); });
  review.next.up = up;
  if (joined.empty()) {
    return;
  }
  for (auto& [name, item] : cases) {
    Leanings& leanings = item.state.leanings;
    std::erase_if(leanings.banned, [&](const NodeName& node) { return joined.contains(node); });
    if (joined.contains(leanings.shunned)) {
      leanings.shunned.clear();
    }
    leanings.wishes.clear();
    leanings.foretold.clear();
    if (policy_of(*review.next.model, item.group).domain.failback != Failback::never || !item.state.unplaced.empty()) {
      review.consult_policy(item.group, item.state);
    }
  }
}

GroupCases open_cases(Review& review) {
  GroupCases cases;
  for (const auto& [name, group] : definitions(review.next)) {
    cases.emplace(name, GroupCase{*group, review.next.groups.at(group->name)});
  }
  for (const auto& [node, facts] : review.inputs.nodes) {
    for (std::size_t index = 0; facts.report && index < facts.report->holdings.size(); ++index) {
      const Holding& holding = facts.report->holdings[index];
      if (const auto item = cases.find(holding.group); item != cases.end()) {
        item->second.sightings.push_back({node, holding});
      }
    }
  }
  return cases;
}

void announce_together(Review& review) {
  for (const auto& [node, groups] : review.lost) {
    review.events.push_back(announce::groups_lost(node, groups));
  }
  if (!review.started.empty()) {
    review.events.push_back(announce::groups_started(review.started));
  }
  if (!review.unplaced.empty()) {
    review.events.push_back(announce::groups_unplaced(review.unplaced));
  }
}

}  // namespace

const Holding* GroupCase::answer_to(const Assignment& assignment) const {
  for (const auto& [node, holding] : sightings) {
    if (node == assignment.node && holding.incarnation == assignment.incarnation && holding.order == assignment.order) {
      return &holding;
    }
  }
  return nullptr;
}

bool GroupCase::is_assigned(const Sighting& sighting) const {
  return std::ranges::any_of(state.assignments, [&](const Assignment& assignment) {
    return assignment.node == sighting.node && assignment.incarnation == sighting.holding.incarnation;
  });
}

Assignment& Review::assign(GroupCase& item, unsigned incarnation, const NodeName& node, Stage stage) const {
  item.state.assigned_in = inputs.version;
  return item.state.assignments.emplace_back(Assignment{.incarnation = incarnation,
                                                        .node = node,
                                                        .stage = stage,
                                                        .order = inputs.version,
                                                        .stop_time = stop_time(item.group)});
}

void Review::order_stop(GroupCase& item, Assignment& assignment) const {
  assignment.stage = Stage::stopping;
  assignment.order = inputs.version;
  if (!std::exchange(assignment.stop_announced, false) || assignment.lost) {
    tell_siblings(item, assignment, Moment::pre, assignment.lost ? Subject::fence : Subject::stop);
  }
}

void Review::retry_failed_stops(GroupCase& item) const {
  for (Assignment& assignment : item.state.assignments) {
    // One that is lost stays failed: its node cannot try again, and a lease proves nothing about it.
    if (assignment.stage == Stage::failed && inputs.of(assignment.node).report) {
      order_stop(item, assignment);
    }
  }
}

void Review::tell_siblings(GroupCase& item, const Assignment& assignment, Moment moment, Subject subject,
                           int result) const {
  if (wants_notices(item.group)) {
    item.state.notices.push_back({inputs.version, moment, subject, assignment.incarnation, assignment.node, result});
  }
}

void Review::consult_policy(const Group& group, GroupRecord& state) const {
  if (has_own_script(policy_of(*next.model, group))) {
    state.policy_due = inputs.version;
  }
}

void withdraw(Assignment& assignment) {
  if (is_active(assignment)) {
    assignment.stage = Stage::withdrawing;
  }
}

void review_groups(Review& review) {
  std::erase_if(review.next.confirmed_down, [&](const NodeName& node) { return !review.inputs.of(node).silent; });
  {
    GroupCases cases = open_cases(review);
    note_joins(review, cases);
    for (auto& [name, item] : cases) {
      review_waivers(review, item);
      review_follower(review, item);
      follow_answers(review, item);
      review_lost_nodes(review, item);
      review_strays(review, item);
      advance_edit(review, item);
      drop_delivered_notices(item);
    }
    dispatch(review, cases);
    for (auto& [name, item] : cases) {
      drop_delivered_notices(item);
    }
  }
  renew_definitions(review);
  announce_together(review);
}

}  // namespace efm::core
