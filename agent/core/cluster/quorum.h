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

// Whether this node is half of the voters and cannot be reset, so that no election can pass it over.
bool is_indispensable(const View& view);

// After a planned power-down, the nodes that boot may be most of the cluster and yet no majority of its voters, since
// agents give their votes up as they stop. The next two rules let them start the primary that they had.

// Whether most of the members are heard, and none of them knows of a right that this node's record lacks.
bool is_confirmed_by_most_nodes(const View& view);

// Whether the other voters, all stopped on purpose, cannot have changed the record without those that are heard.
bool cannot_have_missed_changes(const View& view);

}  // namespace efm::core
