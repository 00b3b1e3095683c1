#include "core/primary/role/failback.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "core/placement/domain.h"
#include "core/primary/failover/preference.h"
#include "core/primary/failover/succession.h"
#include "core/primary/readiness/readiness.h"
#include "core/primary/role/promote_command.h"
#include "core/primary/role/transitions.h"
#include "core/services/followers.h"

namespace efm::core {
namespace {

constexpr Duration failback_memory = std::chrono::hours{24};
constexpr std::ptrdiff_t max_failback_doublings = 10;

struct FailbackPlan {
  NodeName target;       // The best node that is better than the primary's, and fit.
  std::string obstacle;  // If there are better nodes and none is fit, why the best of them is not.
};

std::optional<std::string> objection_from_followers(const View& view, const NodeName& node) {
  const std::set<std::string> left_out = followers_left_out(view, node);
  if (!std::ranges::includes(followers_left_out(view, view.record.primary.owner), left_out)) {
    return fmt::format("These groups follow the primary, and cannot run there: {}.", to_string(left_out));
  }
  AffectedFollowers followers = affected_followers(view.record, node);
  followers.frozen.merge(followers.failed);
  if (!followers.frozen.empty()) {
    return fmt::format("These groups would have to move, and are frozen or have failed: {}.",
                       to_string(followers.frozen));
  }
  return std::nullopt;
}

std::optional<std::string> failback_objection(const View& view, const NodeName& node) {
  const Record& record = view.record;
  if (is_drained(record, node)) {
    return fmt::format("{} is drained.", node);
  }
  if (record.primary.no_failback_to.contains(node)) {
    return "It was moved by hand; efmctl promote -switchover moves it back.";
  }
  if (!view.settings.auto_failover) {
    return "auto.failover is false; efmctl promote -switchover moves it.";
  }
  if (auto objection = switchover_objection(view, node)) {
    return objection;
  }
  if (record.protection != Protection::on || !has_been_examined(view, node)) {
    return "It waits for the primary's lease, or for the readiness checks to finish.";
  }
  return objection_from_followers(view, node);
}

FailbackPlan plan_failback(const View& view) {
  const Record& record = view.record;
  const NodeName& owner = record.primary.owner;
  FailbackPlan plan;
  if (owner.empty() || record.operation || record.planned.restart) {
    return plan;
  }
  const Domain& domain = primary_domain(record);
  for (const DomainMember& each : domain.members) {
    const Member* member = find_member(record, each.node);
    const std::array both{Available{owner}, Available{each.node}};
    if (member == nullptr || !member->has_database || each.node == owner ||
        choose_node(domain, owner, both).node != each.node) {
      continue;
    }
    const auto objection = failback_objection(view, each.node);
    if (!objection) {
      return {.target = each.node};
    }
    if (plan.obstacle.empty()) {
      plan.obstacle =
          fmt::format("The primary stays on {}, though its domain prefers {}. {}", owner, each.node, *objection);
    }
  }
  return plan;
}

// Each attempt interrupts the clients. A node that keeps failing, before or after it gets the role, is tried ever less.
Duration failback_delay(const View& view, const NodeName& target) {
  const auto attempts = std::ranges::count_if(view.record.history, [&](const Operation& operation) {
    return operation.is_failback && operation.target == target &&
           operation.steps.back().at + failback_memory > view.now.wall();
  });
  return view.record.services->model->primary.failback_delay * (1 << std::min(attempts, max_failback_doublings));
}

std::string describe_failback(const View& view, const NodeName& target) {
  return fmt::format("The primary fails back from {} to {} once that node has been fit for {}.",
                     view.record.primary.owner, target, to_string(failback_delay(view, target)));
}

}  // namespace

void FailbackTimer::review(const View& view, Draft& draft) {
  std::erase_if(draft.next.primary.no_failback_to, [&](const NodeName& node) {
    const Member* member = find_member(view.record, node);
    return member == nullptr || member->presence != Presence::present || is_drained(view.record, node);
  });
  if (const NodeName target = plan_failback(view).target; std::exchange(target_, target) != target) {
    fit_.restart(view.now.instant());
  }
  if (target_.empty() || draft.next.operation || draft.next.primary.epoch != view.record.primary.epoch) {
    return;
  }
  // A command in this draft, such as a pause or a drain, has to be weighed first.
  if (!fit_.has_run(failback_delay(view, target_), view.now) || !draft.replies.empty() || !view.consensus.settled) {
    draft.activity = draft.activity.empty() ? describe_failback(view, target_) : draft.activity;
    return;
  }
  begin_operation(view, draft,
                  {.id = RequestId{draft.next.version},
                   .kind = OperationKind::switchover,
                   .reason = fmt::format("The primary fails back to {}, which its domain prefers.", target_),
                   .candidate = target_,
                   .is_failback = true,
                   .target = target_});
}

std::vector<std::string> placement_warnings(const View& view) {
  const Record& record = view.record;
  std::vector<std::string> warnings;
  for (const auto& [node, member] : record.members) {
    if (is_drained(record, node)) {
      warnings.push_back(fmt::format("{} is drained; efmctl undrain ends that.", node));
    }
  }
  if (std::string obstacle = plan_failback(view).obstacle; !obstacle.empty()) {
    warnings.push_back(std::move(obstacle));
  }
  const auto successor = record.services ? best_candidate(view, standby_positions(view)) : std::nullopt;
  if (const auto left_out = successor ? followers_left_out(view, *successor) : std::set<std::string>{};
      !left_out.empty()) {
    warnings.push_back(fmt::format("A failover would promote {}, where these groups could not follow it: {}.",
                                   successor.value_or(""), to_string(left_out)));
  }
  return warnings;
}

std::vector<std::string> placement_preview(const View& view) {
  const Record& record = view.record;
  const Domain& domain = primary_domain(record);
  std::vector<std::string> lines;
  if (const FailbackPlan plan = plan_failback(view); !plan.target.empty()) {
    lines.push_back(describe_failback(view, plan.target));
  } else if (!plan.obstacle.empty()) {
    lines.push_back(plan.obstacle);
  }
  if (domain.restricted && !best_candidate(view, standby_positions(view))) {
    lines.emplace_back(
        "Warning: no standby in the primary's restricted domain can be promoted, so nothing fails over.");
  }
  for (const NodeName& node : record.primary.priority) {
    const std::set<std::string> left_out = followers_left_out(view, node);
    if (!left_out.empty() && admits(domain, node) && !is_drained(record, node)) {
      lines.push_back(
          fmt::format("Warning: {} may be promoted, and these groups could not follow the primary there: {}. A "
                      "restricted domain for <primary> rules that out.",
                      node, to_string(left_out)));
    }
  }
  return lines;
}

}  // namespace efm::core
