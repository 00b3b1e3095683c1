#include "core/reset/reset_round.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/node.h"
#include "core/reset/orders.h"
#include "core/reset/restraint.h"
#include "core/reset/turns.h"

namespace efm::core {
namespace {

std::optional<std::string> reason_to_hold_fire(const View& view, const NodeSet& half, const NodeName& node) {
  const Record& latest = latest_record(view);
  if (std::ranges::any_of(view.members,
                          [&](const auto& voice) { return voice.second.report->reset.spared.contains(node); })) {
    return "was stopped on purpose, or has yet to start";
  }
  if (view.applicants.contains(node)) {
    return "has lost its state";
  }
  if (const auto reason = reason_to_spare(view, latest, node)) {
    return fmt::format("is spared, as {}", *reason);
  }
  if (next_order(reset_plan(latest), node, 0, half, {}).runner.empty()) {
    return "has no reset device that this half can use";
  }
  return std::nullopt;
}

}  // namespace

ResetRound::ResetRound(const View& view, NodeSet half, const NodeSet& targets, bool leaves_off, Tickets& tickets)
    : half_{std::move(half)}, targets_{targets}, leaves_off_{leaves_off} {
  for (const NodeName& node : targets) {
    shoot(view, node, 0, tickets);
  }
}

void ResetRound::follow(const View& view, Tickets& tickets) {
  for (const auto& [node, shot] : std::map{shots_}) {
    const bool is_overdue = view.now.has_reached(shot.ordered_at + order_limit(view.settings));
    const auto result = result_of_order(view, node, shot.order, is_overdue);
    if (result && result->is_down) {
      down_[node] = result->detail;
      shots_.erase(node);
    } else if (result) {
      failed_[node] = result->detail;
      shoot(view, node, shot.order.method + 1, tickets);
    }
  }
}

std::map<NodeName, ResetOrder> ResetRound::orders() const {
  std::map<NodeName, ResetOrder> orders;
  for (const auto& [node, shot] : shots_) {
    orders[node] = shot.order;
  }
  return orders;
}

void ResetRound::shoot(const View& view, const NodeName& node, std::size_t first_method, Tickets& tickets) {
  ResetOrder order = next_order(reset_plan(latest_record(view)), node, first_method, half_, view.settings.self);
  if (order.runner.empty()) {
    shots_.erase(node);
    return;
  }
  order.ticket = tickets.next();
  order.leaves_off = leaves_off_;
  shots_[node] = {std::move(order), view.now.instant()};
}

Targets choose_targets(const View& view, const NodeSet& half) {
  Targets targets;
  for (const NodeName& node : voters_outside(view.record, half)) {
    if (const auto reason = reason_to_hold_fire(view, half, node)) {
      targets.reasons += fmt::format("{}{} {}", targets.reasons.empty() ? "" : "; ", node, *reason);
    } else {
      targets.nodes.insert(node);
    }
  }
  return targets;
}

}  // namespace efm::core
