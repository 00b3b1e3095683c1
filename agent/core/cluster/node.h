// The three questions that the primary and the groups both ask about a node, and the only answers to them.
#pragma once

#include "core/cluster/view.h"

namespace efm::core {

// 1. May it run things?

// Whether it may be given something to run, or a vote.
bool is_in_service(const Record& record, const NodeName& node);

// Whether the record gives it the primary role or a group, so that its lease matters.
bool owns_anything(const Record& record, const NodeName& node);

// Whether a reset case denies that run of its agent a lease.
bool is_barred(const Record& record, const NodeName& node, RunId run);

// What runs may be excused from needing the lease. It is bound again only once its holder knows of that.
Protection next_protection(Protection present, bool is_excused, bool holder_knows);

// 2. How is that right taken away?

// No voter renews the node's lease until the node knows of `next`.
void revoke_lease(Record& next, const NodeName& node);

// 3. Is it down?

// Whether a majority of the voters has stopped hearing it. That proves nothing.
bool is_silent(const View& view, const NodeName& node);

enum class Proof {
  none,
  lease,         // Its revoked lease has ended. That says nothing of what was excused, or if its agent is dead.
  confirmation,  // The DBA has also run confirm-down. The lease keeps the node from starting things when it is back.
  reset,         // All that ran on it has ended, and it can start nothing before the record says otherwise.
};

// The DBA's word is taken from `next`, which is the view's record or a draft. All else must be committed.
Proof proof_of_down(const View& view, const Record& next, const NodeName& node);

bool is_confirmed_down(const Record& record, const NodeName& node);
bool was_brought_down(const Record& record, const NodeName& node);     // By a reset device or its watchdog.
bool can_be_brought_down(const Record& record, const NodeName& node);  // It could yet be.

const ResetPlan& reset_plan(const Record& record);
const ResetCase* find_reset_case(const Record& record, const NodeName& node);

// For the status: UP, DOWN, STOPPED (cleanly), DISABLED, or UNKNOWN if it is silent and may run anything.
std::string node_state(const Record& record, const NodeName& node, bool is_heard);

}  // namespace efm::core
