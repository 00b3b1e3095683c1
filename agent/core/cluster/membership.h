// The coordinator's rules for who is a member, who is present and who votes.
#pragma once

#include <optional>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// Admits the agents that are allowed, and forgets the members that no longer are.
void review_members(const View& view, Draft& draft);

// Notes who has fallen silent, stopped cleanly or come back.
void review_presence(const View& view, Draft& draft);

// Makes at most one change to the voters, and forgets the former sets on which nobody counts any more.
void review_voters(const View& view, Draft& draft);

// Whether the owner's agent was stopped on purpose, and that does not count as a failure.
bool is_owner_on_leave(const Record& record, const Settings& settings);

// Waives the primary's lease while agents are paused or stopped on purpose, and brings it back safely.
// `without_successor` runs under Protection::resuming, while the owner is heard and has no possible successor.
void review_protection(const View& view, Draft& draft, const Stopwatch& without_successor);

// A better coordinator than this node, if there is one.
std::optional<NodeId> better_coordinator(const View& view);

}  // namespace efm::core
