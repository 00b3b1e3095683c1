#include "core/services/takeover.h"

#include <fmt/core.h>

namespace efm::core {
namespace {

bool has_surely_stopped(const Review& review, const GroupCase& item, const Assignment& assignment) {
  const NodeFacts& facts = review.inputs.of(assignment.node);
  if (facts.is_down) {
    return true;
  }
  // Even a node that is down must not come back to a lease under which it could start the group.
  if (!facts.lease_ended_at || review.revoked.contains(assignment.node)) {
    return false;
  }
  return is_known_down(review.next, assignment.node) ||
         (can_take_over_by_lease(item.group, assignment, facts) &&
          review.now.has_reached(*facts.lease_ended_at + assignment.stop_time));
}

void note_loss(Review& review, GroupCase& item, Assignment& assignment) {
  assignment.lost = true;
  review.revoked.insert(assignment.node);
  if (assignment.stage != Stage::failed) {
    review.order_stop(item, assignment);
  }
  review.consult_policy(item.group, item.state);
  const bool is_by_lease = can_take_over_by_lease(item.group, assignment, review.inputs.of(assignment.node));
  review.lost[assignment.node].push_back(
      fmt::format("{} waits for {}", label(item.group, assignment.incarnation),
                  is_by_lease ? fmt::format("the lease and {} more", to_string(assignment.stop_time))
                              : proof_of_down(review.inputs.of(assignment.node))));
}

}  // namespace

bool is_known_down(const ServicesRecord& record, const NodeName& node) {
  return record.confirmed_down.contains(node);
}

std::string proof_of_down(const NodeFacts& facts) {
  return facts.can_be_brought_down || facts.is_down ? "the node's reset, or efmctl confirm-down"
                                                    : "efmctl confirm-down";
}

bool can_take_over_by_lease(const Group& group, const Assignment& assignment, const NodeFacts& facts) {
  // Where the database answers and the agent does not, the agent is likely dead, and has stopped nothing.
  return group.takeover == Takeover::lease && assignment.stage != Stage::failed && !assignment.waived &&
         assignment.waiver_ended == 0 && !assignment.orphaned && !facts.database_answers;
}

void review_waivers(const Review& review, GroupCase& item) {
  for (Assignment& assignment : item.state.assignments) {
    const NodeFacts& facts = review.inputs.of(assignment.node);
    if (review.is_frozen(item) && assignment.stage != Stage::stopping) {
      assignment.waived = true;
    } else if (assignment.waived) {
      assignment.waived = false;
      assignment.waiver_ended = review.inputs.version;
    } else if (facts.report && !facts.leaving && facts.report->version >= assignment.waiver_ended) {
      assignment.waiver_ended = 0;
    }
  }
}

void review_lost_nodes(Review& review, GroupCase& item) {
  auto& assignments = item.state.assignments;
  for (auto assignment = assignments.begin(); assignment != assignments.end();) {
    const NodeFacts& facts = review.inputs.of(assignment->node);
    // A node that is back answers for itself, and may have a new lease.
    assignment->lost = assignment->lost && !facts.report;
    assignment->orphaned = facts.database_answers || (assignment->orphaned && !facts.report);
    // Revoking the lease of a primary that works would endanger it, and release nothing.
    const bool is_working_primary = assignment->node == review.inputs.primary && facts.database_answers &&
                                    !is_known_down(review.next, assignment->node);
    const bool is_at_stake = facts.silent && !review.is_frozen(item) && !is_working_primary;
    if (is_at_stake && !assignment->lost) {
      note_loss(review, item, *assignment);
    } else if (is_at_stake && has_surely_stopped(review, item, *assignment) &&
               !awaits_notice(item.state, assignment->incarnation, Subject::fence)) {
      review.tell_siblings(item, *assignment, Moment::post, Subject::fence);
      item.state.assigned_in = review.inputs.version;
      assignment = assignments.erase(assignment);
      continue;
    }
    ++assignment;
  }
}

}  // namespace efm::core
