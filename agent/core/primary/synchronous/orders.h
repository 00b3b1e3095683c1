// The coordinator's part in managed synchronous replication.
//
// An order adds its standbys to the holders, whom an election must hear, before the primary may name them. The others
// leave the holders only once the primary has proved the order in force and a listed standby has caught up.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// Whether synchronous_standby_names can name this member and no other.
bool has_own_name(const Record& record, const NodeName& node);

// Takes the place of review_commit_rule() where synchronous.mode is not unmanaged.
void review_synchronous_set(const View& view, Draft& draft);

// Gives a candidate that has just got the role the order that it puts in force before it ends recovery.
void order_for_promotion(const View& view, Record& next);

// What a standby keeps in force, so that it is never asynchronous, whoever promotes it.
std::string standby_value(const Record& record, const NodeName& node);

// Whether a commit could be missing from all of `positions`, for all that the orders can show.
std::optional<Obstacle> synchronous_obstacle(const View& view, const Positions& positions);

Event announce_asynchronous(const NodeName& primary);

}  // namespace efm::core
