#include "core/services/takeover.h"

#include <fmt/core.h>

#include "core/cluster/node.h"

namespace efm::core {
namespace {

bool has_surely_stopped(const Review& review, const GroupCase& item, const Assignment& assignment) {
  const NodeFacts& facts = review.inputs.of(assignment.node);
  // A lease that is being revoked anew has not ended.
  if (facts.proof != Proof::reset && review.revoked.contains(assignment.node)) {
    return false;
  }
  return facts.proof >= Proof::confirmation ||
         (facts.lease_ended_at && can_take_over_by_lease(item.group, assignment, facts) &&
          review.now.has_reached(*facts.lease_ended_at + assignment.stop_time));
}

Protection protection_of(const Assignment& assignment) {
  if (assignment.waived) {
    return Protection::waived;
  }
  return assignment.waiver_ended == 0 ? Protection::on : Protection::resuming;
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
                              : awaited_proof(review.inputs.of(assignment.node))));
}

}  // namespace

std::string awaited_proof(const NodeFacts& facts) {
  return facts.can_be_brought_down || facts.proof == Proof::reset ? "the node's reset, or efmctl confirm-down"
                                                                  : "efmctl confirm-down";
}

bool can_take_over_by_lease(const Group& group, const Assignment& assignment, const NodeFacts& facts) {
  // Where the database answers and the agent does not, the agent is likely dead, and has stopped nothing.
  const bool may_lack_agent = assignment.orphaned || facts.database_answers;
  return group.takeover == Takeover::lease && assignment.stage != Stage::failed &&
         protection_of(assignment) == Protection::on && !may_lack_agent;
}

void review_waivers(const Review& review, GroupCase& item) {
  for (Assignment& assignment : item.state.assignments) {
    const NodeFacts& facts = review.inputs.of(assignment.node);
    const bool is_excused = review.is_frozen(item) && assignment.stage != Stage::stopping;
    const bool holder_knows = facts.report && !facts.leaving && facts.report->version >= assignment.waiver_ended;
    const Protection next = next_protection(protection_of(assignment), is_excused, holder_knows);
    if (next != protection_of(assignment) && next != Protection::waived) {
      assignment.waiver_ended = next == Protection::resuming ? review.inputs.version : 0;
    }
    assignment.waived = next == Protection::waived;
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
    const bool is_working_primary =
        assignment->node == review.inputs.primary && facts.database_answers && !facts.is_confirmed_down;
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
