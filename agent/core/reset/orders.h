// Who runs a reset, and by which method. The coordinator and the leader of a half give their orders alike.
#pragma once

#include <optional>

#include "core/cluster/view.h"

namespace efm::core {

// The first method from `first_method` on that one of `runners` can use, run by `preferred` if any node will do.
// Its runner is empty if there is none.
ResetOrder next_order(const ResetPlan& plan, const NodeName& node, std::size_t first_method, const NodeSet& runners,
                      const NodeName& preferred);

// How the order has ended, if it has. A runner that falls silent or is overdue has failed.
std::optional<ResetResult> result_of_order(const View& view, const NodeName& node, const ResetOrder& order,
                                           bool is_overdue);

// How long whoever has given an order waits for its result.
inline Duration order_limit(const Settings& settings) {
  return settings.reset.timeout + settings.lateness();
}

// The longest that it takes to try every method of one node.
Duration longest_reset(const ResetPlan& plan, const Settings& settings);

// The voter whose half resets first; empty if no node can be reset.
NodeName choose_tie_breaker(const Record& record, const ResetSettings& settings);

NodeSet voters_outside(const Record& record, const NodeSet& half);

// Whether `half` is exactly half of the voters, and could reset one of the others.
bool can_break_tie(const Record& record, const NodeSet& half);

}  // namespace efm::core
