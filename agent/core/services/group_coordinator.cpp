#include "core/services/group_coordinator.h"

#include <algorithm>

#include "core/cluster/lease.h"
#include "core/cluster/node.h"
#include "core/services/apply.h"
#include "core/services/group_events.h"
#include "core/services/review.h"

namespace efm::core {
namespace {

constexpr std::ptrdiff_t max_parallel_policy_scripts = 16;

}  // namespace

void GroupCoordinator::time_leases(const View& view) {
  if (!view.record.services) {
    return;
  }
  std::map<NodeName, EndedLease> ended;
  for (const auto& [node, member] : view.record.members) {
    if (view.report_of(node) == nullptr && has_lease_ended(view, node)) {
      const auto known = ended_leases_.find(node);
      const bool is_known = known != ended_leases_.end() && known->second.revoked_at == member.revoked_at;
      ended[node] = is_known ? known->second : EndedLease{member.revoked_at, view.now.instant()};
    }
  }
  ended_leases_ = std::move(ended);
}

void GroupCoordinator::review(const View& view, Draft& draft, GroupEffects& effects) {
  if (!draft.next.services) {
    return;
  }
  PlacementInputs inputs = placement_inputs(view, draft.next);
  for (const auto& [node, lease] : ended_leases_) {
    inputs.nodes[node].lease_ended_at = lease.since;
  }
  if (calm_ && calm_->record == draft.next.services && calm_->inputs == inputs && !view.now.has_reached(calm_->until)) {
    return;
  }

  ServicesRecord next = *draft.next.services;
  const Now now{view.now.instant(), view.now.wall()};
  Review review{next, inputs, now};
  resolve_aliases(next, inputs);
  take_answers(next, draft);
  review_groups(review);
  view.now.wake_at(now.next_deadline());

  for (const NodeName& node : review.revoked) {
    revoke_lease(draft.next, node);
  }
  draft.events.insert(draft.events.end(), review.events.begin(), review.events.end());
  if (view.record.services) {
    ask(*view.record.services, std::move(review.questions), effects);
  }
  if (next == *draft.next.services) {
    calm_ = Calm{draft.next.services, std::move(inputs), now.next_deadline()};
  } else {
    draft.next.services = Shared{std::move(next)};
  }
}

void GroupCoordinator::take_answers(ServicesRecord& next, Draft& draft) const {
  for (const auto& [name, consultation] : consultations_) {
    const auto group = next.groups.find(name);
    if (!consultation.answer || group == next.groups.end() || group->second.policy_due != consultation.due) {
      continue;
    }
    group->second.policy_due = 0;
    if (consultation.answer->domain.empty()) {
      draft.events.push_back(announce::policy_failed(name, consultation.answer->error));
    } else {
      group->second.leanings.runtime_domain = consultation.answer->domain;
    }
  }
}

// A question is asked once the record that raised it is committed, and only once.
void GroupCoordinator::ask(const ServicesRecord& committed, std::vector<PolicyOrder> questions, GroupEffects& effects) {
  const auto is_due = [&](const std::string& name, Version due) {
    const auto group = committed.groups.find(name);
    return group != committed.groups.end() && group->second.policy_due == due;
  };
  std::erase_if(consultations_,
                [&](const auto& entry) { return entry.second.answer && !is_due(entry.first, entry.second.due); });
  auto running = std::ranges::count_if(consultations_, [](const auto& entry) { return !entry.second.answer; });
  for (PolicyOrder& order : questions) {
    if (running < max_parallel_policy_scripts && is_due(order.question.group, order.due) &&
        consultations_.emplace(order.question.group, Consultation{order.due}).second) {
      ++running;
      effects.questions.push_back(std::move(order));
    }
  }
}

void GroupCoordinator::on_answer(const std::string& group, Version due, PolicyAnswer answer) {
  consultations_[group] = {due, std::move(answer)};
  calm_.reset();
}

}  // namespace efm::core
