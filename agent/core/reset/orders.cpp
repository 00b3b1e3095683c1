#include "core/reset/orders.h"

#include <fmt/core.h>

#include <algorithm>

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

}  // namespace efm::core
