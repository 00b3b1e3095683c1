// The coordinator's rules for a cluster that has two histories. Neither is discarded until the DBA has chosen.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// Remembers the servers that were promoted by hand, for when their agents cannot be heard.
void review_hand_promotions(const View& view, Draft& draft);

// Records the standbys that hold other commits than the primary, and forgets those that have been rebuilt.
void review_forks(const View& view, Draft& draft);

// Gives up the servers that were promoted by hand, other than `kept`. They are former primaries from here on.
void give_up_hand_promotions(const View& view, Record& next, const NodeName& kept);

// Ends a dispute in favour of the forked standbys. The owner, the other standbys and those whose WAL it has
// overwritten then need a new clone.
void side_with_forked(const View& view, Record& next, const NodeName& chosen);

// Lets the owner run with the data that it has, whatever the others hold. False if nothing stood against it.
bool side_with_owner(const View& view, Record& next);

}  // namespace efm::core
