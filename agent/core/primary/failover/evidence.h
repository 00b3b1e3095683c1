// The record says who may write. WAL positions and timelines say who has the data, and these rules compare them.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// Whether a primary's position is known, and stands still.
bool is_at_rest(const Database& database);

// The owner's own standbys that can be heard, running or not, each with the end of the last whole record that it is
// known to hold. None of them can be ahead of an owner whose disk has kept what it was given.
Positions own_standbys(const View& view);

// Those of `standbys` that hold WAL which is not in the history of the owner's `database`.
NodeSet standbys_ahead(const Record& record, const Positions& standbys, const Database& database);

// Whether a standby has found by itself that the owner's WAL is not its own.
bool contradicts_owner(const Record& record, const Database& standby);

// The standbys that are seen to hold other commits than a primary that has run, and are not recorded as forked yet.
NodeSet newly_forked(const View& view);

NodeSet forked_members(const Record& record);

// Whether the DBA has yet to choose between the owner's commits and its standbys'.
std::optional<Obstacle> dispute_obstacle(const View& view);

// Whether a forked standby can no longer be promoted.
bool is_past_saving(const View& view, const NodeName& node);

bool is_ahead_of_stopped_owner(const View& view, const NodeName& node);

// The furthest that any agent remembers `node` to have written as the primary; 0 if none does.
Lsn remembered_position(const View& view, const NodeName& node);

// How much WAL the owner's stopped `database` lacks of what it is remembered to have flushed.
std::uint64_t forgotten_wal(const View& view, const Database& database);

// The members of the lineage whose position is not known: their agents cannot be heard, or have yet to find it out.
NodeSet unexamined_standbys(const View& view);

// Why the owner's `database` must give way to its standbys; empty if it need not.
std::string why_behind(const View& view, const Database& database);

// A replaced primary that has never reached its successor's timeline has acknowledged nothing for it.
bool has_never_followed(const View& view, const NodeName& node);

// The standbys outside `consulted`, if together they can hold the only copies of a commit; otherwise none.
std::set<std::string> possible_sole_holders(const View& view, const NodeSet& consulted);

// Whether the candidate of the operation, once given the role, can have had a synchronous commit acknowledged.
bool may_candidate_have_commits(const Record& record);

}  // namespace efm::core
