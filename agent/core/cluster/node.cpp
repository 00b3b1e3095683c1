#include "core/cluster/node.h"

#include "core/cluster/draft.h"
#include "core/cluster/lease.h"

namespace efm::core {

bool is_in_service(const Record& record, const NodeName& node) {
  return record.allowed.contains(node) && !record.resets.disabled.contains(node);
}

bool owns_anything(const Record& record, const NodeName& node) {
  return record.primary.owner == node || (record.services && has_assignment_on(*record.services, node));
}

bool is_barred(const Record& record, const NodeName& node, RunId run) {
  const ResetCase* found = find_reset_case(record, node);
  return found != nullptr && (found->is_down || found->run != run);
}

Protection next_protection(Protection present, bool is_excused, bool holder_knows) {
  if (is_excused) {
    return Protection::waived;
  }
  if (present == Protection::waived) {
    return Protection::resuming;
  }
  return holder_knows ? Protection::on : present;
}

void revoke_lease(Record& next, const NodeName& node) {
  next.members.at(node).revoked_at = raise_epoch(next);
}

bool is_silent(const View& view, const NodeName& node) {
  const auto misses_it = [&](const NodeName&, const Voice& voice) { return voice.report->silent.contains(node); };
  return (was_brought_down(view.record, node) && view.report_of(node) == nullptr) ||
         is_majority(nodes_where(view.members, misses_it), view.record.voters);
}

Proof proof_of_down(const View& view, const Record& next, const NodeName& node) {
  if (was_brought_down(view.record, node)) {
    return Proof::reset;
  }
  if (!has_lease_ended(view, node)) {
    return Proof::none;
  }
  return is_confirmed_down(next, node) ? Proof::confirmation : Proof::lease;
}

bool is_confirmed_down(const Record& record, const NodeName& node) {
  return record.services && record.services->confirmed_down.contains(node);
}

bool was_brought_down(const Record& record, const NodeName& node) {
  const ResetCase* found = find_reset_case(record, node);
  return found != nullptr && found->is_down;
}

bool can_be_brought_down(const Record& record, const NodeName& node) {
  const Resets& resets = record.resets;
  return (!methods_for(reset_plan(record), node).empty() || resets.watchdogs.contains(node)) &&
         !resets.disabled.contains(node) && !was_brought_down(record, node);
}

const ResetPlan& reset_plan(const Record& record) {
  static const ResetPlan none;
  return record.services ? record.services->model->reset_plan : none;
}

const ResetCase* find_reset_case(const Record& record, const NodeName& node) {
  const auto found = record.resets.cases.find(node);
  return found == record.resets.cases.end() ? nullptr : &found->second;
}

std::string node_state(const Record& record, const NodeName& node, bool is_heard) {
  if (record.resets.disabled.contains(node)) {
    return "DISABLED";
  }
  if (was_brought_down(record, node)) {
    return "DOWN";
  }
  const Member* member = find_member(record, node);
  if (member != nullptr && member->presence == Presence::departed) {
    return "STOPPED";
  }
  return is_heard ? "UP" : "UNKNOWN";
}

}  // namespace efm::core
