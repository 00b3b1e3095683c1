#include "core/reset/orders.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/node.h"

namespace efm::core {

ResetOrder next_order(const ResetPlan& plan, const NodeName& node, std::size_t first_method, const NodeSet& runners,
                      const NodeName& preferred) {
  NodeSet others = runners;
  others.erase(node);
  const auto& methods = methods_for(plan, node);
  for (std::size_t method = first_method; method < methods.size() && !others.empty(); ++method) {
    NodeName runner = owner_of(methods[method]);
    if (runner.empty()) {
      runner = others.contains(preferred) ? preferred : *others.begin();
    }
    if (others.contains(runner)) {
      return {.runner = runner, .method = method};
    }
  }
  return {};
}

std::optional<ResetResult> result_of_order(const View& view, const NodeName& node, const ResetOrder& order,
                                           bool is_overdue) {
  const Report* report = view.report_of(order.runner);
  if (report != nullptr) {
    const auto result = report->reset.results.find(node);
    if (result != report->reset.results.end() && result->second.ticket == order.ticket) {
      return result->second;
    }
  }
  if (report == nullptr || is_overdue) {
    return ResetResult{.detail = fmt::format("{} was to do it, and has not answered", order.runner)};
  }
  return std::nullopt;
}

Duration longest_reset(const ResetPlan& plan, const Settings& settings) {
  std::size_t methods = 0;
  for (const ResetTarget& target : plan) {
    methods = std::max(methods, target.methods.size());
  }
  return static_cast<Duration::rep>(methods) * order_limit(settings);
}

NodeName choose_tie_breaker(const Record& record, const ResetSettings& settings) {
  const Resets& resets = record.resets;
  if (!has_reset_methods(reset_plan(record))) {
    return {};
  }
  std::vector<NodeName> ranking{settings.tie_breaker == "primary" ? record.primary.owner : settings.tie_breaker};
  for (const ResetTarget& target : reset_plan(record)) {
    ranking.push_back(target.node);
  }
  ranking.insert(ranking.end(), record.voters.begin(), record.voters.end());
  const auto found = std::ranges::find_if(
      ranking, [&](const NodeName& node) { return record.voters.contains(node) && !resets.disabled.contains(node); });
  return found == ranking.end() ? NodeName{} : *found;
}

NodeSet voters_outside(const Record& record, const NodeSet& half) {
  NodeSet others = record.voters;
  std::erase_if(others, [&](const NodeName& node) { return half.contains(node); });
  return others;
}

bool can_break_tie(const Record& record, const NodeSet& half) {
  const NodeSet others = voters_outside(record, half);
  return 2 * others.size() == record.voters.size() && std::ranges::any_of(others, [&](const NodeName& node) {
           return !next_order(reset_plan(record), node, 0, half, {}).runner.empty();
         });
}

}  // namespace efm::core
