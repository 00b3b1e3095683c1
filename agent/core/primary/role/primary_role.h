// The coordinator's rules for keeping the record true to the databases, between operations.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// Records the primary that a new cluster has, or that the DBA has promoted or restored.
void adopt_primary(const View& view, Draft& draft);

// Records `node`, whose database is writable already, as the primary.
void adopt(const View& view, Draft& draft, const NodeName& node);

// Notes which standbys belong to the primary's lineage and whom they follow, and keeps the priority list.
void review_standbys(const View& view, Draft& draft);

// Follows the primary's synchronous_standby_names.
void review_commit_rule(const View& view, Draft& draft);

// Gives the role to `node`, under a new epoch. Its earlier owner must be unable to write.
void give_role(Record& next, const NodeName& node);

// Moves `node` to the place on the priority list that the DBA wished for, or to the end.
void place_on_priority_list(PrimaryRole& role, const NodeName& node);

}  // namespace efm::core
