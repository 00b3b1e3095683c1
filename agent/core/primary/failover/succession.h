// Who can succeed the primary, and who is best.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// The standbys whose WAL counts in a choice, whether or not they may be promoted, with their last reported positions.
Positions standby_positions(const View& view);

// Why `node` cannot be promoted now, as the end of a sentence that starts with its name; none if it can.
std::optional<std::string> unfitness(const View& view, const NodeName& node);

// Of the fit standbys, one that passes its checks, then the one that is preferred, then the one with the most WAL, the
// most replayed if that is wanted, and the highest priority. It may have to fetch WAL from one that ranks lower.
std::optional<NodeName> best_candidate(const View& view, const Positions& positions, const NodeSet& passed_over = {});

// Whether a commit that was acknowledged under synchronous replication could be missing from all of `positions`.
std::optional<Obstacle> commit_obstacle(const View& view, const Positions& positions);

// Whether there is no candidate, or a promotion would leave too few standbys.
std::optional<Obstacle> candidate_obstacle(const View& view);

}  // namespace efm::core
