// Where a node stands with the quorum, and what that lets it and the others do.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

enum class NodeState {
  up,
  down,     // It has been reset, or has run nothing since its watchdog's time.
  unknown,  // It is silent, and may run anything.
  stopped,  // Its agent was stopped cleanly.
  disabled,
};

const ResetPlan& reset_plan(const Record& record);

NodeState node_state(const Record& record, const NodeName& node, bool is_heard);
std::string to_string(NodeState state);

const ResetCase* find_reset_case(const Record& record, const NodeName& node);

// Whether all that ran on `node` has ended, and it can start nothing before the record says otherwise.
bool was_brought_down(const Record& record, const NodeName& node);

// Whether a reset case denies that run of the node's agent a lease.
bool is_barred(const Record& record, const NodeName& node, RunId run);

// Whether a device or a watchdog could yet bring `node` down.
bool can_be_brought_down(const Record& record, const NodeName& node);

// Whether two agents belong to the same quorum, so that a promise between them means something.
bool may_trade_promises(const ResetReport& own, const ResetReport& other);

// The heard members, less those that are about to go on without this one. A host that a tie has reset must not regain
// its right to promise through the very half that has reset it.
NodeSet welcoming_members(const View& view);

// What speaks against resetting a node that is not heard, as in "X is not reset: ...". `record` may be newer than the
// view's.
std::optional<std::string> reason_to_spare(const View& view, const Record& record, const NodeName& node);

// The same, but only from its database.
std::optional<std::string> database_reason_to_spare(const View& view, const Record& record, const NodeName& node);

// The voter whose half resets first; empty if no node can be reset.
NodeName choose_tie_breaker(const Record& record, const ResetSettings& settings);

// Whether `half` is exactly half of the voters, and could reset one of the others.
bool can_break_tie(const Record& record, const NodeSet& half);

}  // namespace efm::core
