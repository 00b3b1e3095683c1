#include "core/services/tracking.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/services/group_events.h"
#include "core/services/recovery.h"

namespace efm::core {
namespace {

void recover(Review& review, GroupCase& item, Assignment& assignment, const Fault& fault) {
  const Remedy remedy = remedy_for(item.group, fault);
  const std::string name = label(item.group, assignment.incarnation);
  Leanings& leanings = item.state.leanings;
  leanings.wishes.erase(assignment.incarnation);
  item.state.last_fault = fmt::format("On {}: {}", assignment.node, fault.detail);

  if (item.state.retiring) {
    // The definition that has failed has been replaced already, perhaps for that very reason.
    review.events.push_back(
        announce::group_failed(name, assignment.node, fault, "It is started as it is defined now."));
  } else if (remedy == Remedy::restart) {
    leanings.wishes[assignment.incarnation] = assignment.node;
    review.events.push_back(announce::group_failed(name, assignment.node, fault, "It is restarted there."));
  } else if (remedy == Remedy::disable) {
    item.state.given_up = item.state.given_up || !item.state.disabled;
    item.state.disabled = true;
    review.events.push_back(announce::group_disabled(name, assignment.node, fault));
  } else {
    if (remedy == Remedy::ban) {
      leanings.banned.insert(assignment.node);
    } else {
      leanings.shunned = assignment.node;
    }
    review.consult_policy(item.group, item.state);
    review.events.push_back(
        announce::group_failed(name, assignment.node, fault, "It is moved to another node, if there is one."));
  }
  review.tell_siblings(item, assignment, Moment::post, fault.verb == Verb::start ? Subject::start : Subject::monitor,
                       fault.code);
  withdraw(assignment);
}

void note_failed_stop(Review& review, GroupCase& item, Assignment& assignment, const Holding& holding) {
  const Fault fault = holding.fault.value_or(Fault{});
  assignment.stage = Stage::failed;
  item.state.last_fault = fmt::format("On {}: {}", assignment.node, fault.detail);
  review.tell_siblings(item, assignment, Moment::post, Subject::stop, fault.code);
  review.events.push_back(announce::stop_failed(label(item.group, assignment.incarnation), assignment.node, fault));
}

bool is_outsider(const Review& review, const Group& group, const NodeName& node) {
  const FailoverPolicy& policy = policy_of(*review.next.model, group);
  return policy.domain.restricted && !has_own_script(policy) &&
         std::ranges::count(policy.domain.members, node, &DomainMember::node) == 0;
}

bool is_active_somewhere(const GroupCase& item, unsigned incarnation) {
  return std::ranges::any_of(item.state.assignments, [&](const Assignment& assignment) {
    return assignment.incarnation == incarnation && is_active(assignment);
  });
}

// A node that can neither probe nor stop what it never had has a broken resource agent. That holds the group back only
// where the node could well be the one that runs it. Returns whether the group goes on without the node.
bool pass_over_broken_node(Review& review, GroupCase& item, const NodeName& node, const Holding& holding) {
  if (!holding.only_suspected || holding.progress != Progress::stop_failed) {
    return false;
  }
  if (item.state.retiring || is_outsider(review, item.group, node)) {
    return true;
  }
  if (!is_active_somewhere(item, holding.incarnation) && !item.state.leanings.banned.contains(node)) {
    return false;
  }
  if (item.state.leanings.banned.insert(node).second) {
    const Fault fault = holding.fault.value_or(Fault{});
    item.state.last_fault = fmt::format("On {}: {}", node, fault.detail);
    review.events.push_back(announce::group_failed(label(item.group, holding.incarnation), node, fault,
                                                   "It runs elsewhere, and avoids that node until efmctl enable."));
  }
  return true;
}

Assignment& assign_stray(const Review& review, GroupCase& item, const Sighting& sighting, Stage stage) {
  Assignment& assignment = review.assign(item, sighting.holding.incarnation, sighting.node, stage);
  assignment.stray = sighting.holding.order == 0 || sighting.holding.only_suspected;
  return assignment;
}

// True once the assignment is over.
bool follow_answer(Review& review, GroupCase& item, Assignment& assignment, const Holding& answer) {
  if (pass_over_broken_node(review, item, assignment.node, answer)) {
    return true;
  }
  if (assignment.stage == Stage::failed) {
    return false;
  }
  if (answer.progress == Progress::stop_failed) {
    note_failed_stop(review, item, assignment, answer);
  } else if (answer.progress == Progress::stopped && assignment.stage == Stage::stopping) {
    review.tell_siblings(item, assignment, Moment::post, Subject::stop);
    return true;
  } else if (answer.progress == Progress::running && assignment.stage == Stage::starting) {
    assignment.stage = Stage::started;
    review.tell_siblings(item, assignment, Moment::post, Subject::start);
    review.started.push_back(fmt::format("{} on {}, because {}", label(item.group, assignment.incarnation),
                                         assignment.node, explain(assignment.grounds)));
  } else if (is_active(assignment) && !review.is_frozen(item)) {
    if (answer.progress == Progress::failed) {
      recover(review, item, assignment, answer.fault.value_or(Fault{}));
    } else if (answer.progress == Progress::stopped) {
      // The node stopped it unasked. Only its answer to an order to stop says that it will not start it again.
      review.consult_policy(item.group, item.state);
      withdraw(assignment);
    }
  }
  return false;
}

// Whether the same incarnation runs, or may run, on another node too.
bool is_excess(const GroupCase& item, const Sighting& sighting) {
  const unsigned number = sighting.holding.incarnation;
  return is_active_somewhere(item, number) || std::ranges::any_of(item.sightings, [&](const Sighting& other) {
           return other.node < sighting.node && other.holding.incarnation == number &&
                  other.holding.progress == Progress::found && !item.is_assigned(other);
         });
}

void deal_with_excess(Review& review, GroupCase& item, const Sighting& excess) {
  // A resource that an edit adds may run anywhere by then, and that casts no doubt on the rest of the group.
  const bool is_spared =
      item.state.edit_step == EditStep::probing && item.group.excess_policy == ExcessPolicy::complete;
  const ExcessPolicy policy = is_spared ? ExcessPolicy::automatic : item.group.excess_policy;
  const Stage stage = policy == ExcessPolicy::manual ? Stage::failed : Stage::stopping;
  const std::string name = label(item.group, excess.holding.incarnation);
  item.state.last_fault = fmt::format("{} was found on {} while it ran elsewhere too.", name, excess.node);
  review.events.push_back(announce::excess_found(name, excess.node, policy));
  assign_stray(review, item, excess, stage);
  if (policy == ExcessPolicy::automatic) {
    return;
  }
  if (policy == ExcessPolicy::complete) {
    std::ranges::for_each(item.state.assignments, withdraw);
  }
  for (const Sighting& other : item.sightings) {
    const bool is_involved =
        policy == ExcessPolicy::complete || other.holding.incarnation == excess.holding.incarnation;
    if (is_involved && other.holding.progress == Progress::found && !item.is_assigned(other)) {
      assign_stray(review, item, other, stage);
    }
  }
}

}  // namespace

void follow_answers(Review& review, GroupCase& item) {
  auto& assignments = item.state.assignments;
  for (auto assignment = assignments.begin(); assignment != assignments.end();) {
    const Holding* answer = item.answer_to(*assignment);
    if (answer != nullptr && follow_answer(review, item, *assignment, *answer)) {
      item.state.assigned_in = review.inputs.version;
      assignment = assignments.erase(assignment);
    } else {
      ++assignment;
    }
  }
}

bool is_current(const Review& review, const GroupCase& item, const Sighting& sighting) {
  const NodeFacts& facts = review.inputs.of(sighting.node);
  return facts.report->version >= item.state.assigned_in && item.state.probe_version != 0 &&
         facts.report->probed >= item.state.probe_version;
}

bool is_unaccounted(const Review& review, const GroupCase& item, const Sighting& sighting) {
  const Holding& holding = sighting.holding;
  const bool is_avoided =
      holding.progress == Progress::stop_failed && item.state.leanings.banned.contains(sighting.node);
  const bool is_passed_over = holding.only_suspected && (is_avoided || is_outsider(review, item.group, sighting.node));
  return holding.progress != Progress::stopped && !is_passed_over && !item.is_assigned(sighting);
}

void stop_stray(const Review& review, GroupCase& item, const Sighting& sighting) {
  assign_stray(review, item, sighting, Stage::stopping);
}

void review_strays(Review& review, GroupCase& item) {
  for (const Sighting& sighting : item.sightings) {
    const Holding& holding = sighting.holding;
    if (review.is_frozen(item) || !is_unaccounted(review, item, sighting) || !is_current(review, item, sighting) ||
        pass_over_broken_node(review, item, sighting.node, holding)) {
      continue;
    }
    if (holding.progress == Progress::stop_failed) {
      note_failed_stop(review, item, assign_stray(review, item, sighting, Stage::failed), holding);
    } else if (holding.progress == Progress::unclean || (holding.progress == Progress::found && item.state.disabled)) {
      stop_stray(review, item, sighting);
    } else if (holding.progress == Progress::found && is_excess(item, sighting)) {
      deal_with_excess(review, item, sighting);
    }
  }
}

void drop_delivered_notices(GroupCase& item) {
  const auto is_owed = [&](const Notice& notice) {
    return std::ranges::any_of(item.state.assignments, [&](const Assignment& sibling) {
      if (!takes_notices(sibling) || sibling.incarnation == notice.incarnation) {
        return false;
      }
      const Holding* holding = item.answer_to(sibling);
      return holding != nullptr && holding->progress == Progress::running && holding->noticed < notice.version;
    });
  };
  auto& notices = item.state.notices;
  notices.erase(notices.begin(), std::ranges::find_if(notices, is_owed));
}

}  // namespace efm::core
