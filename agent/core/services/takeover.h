// When a group that a silent node may still be running can be given to another.
#pragma once

#include "core/services/review.h"

namespace efm::core {

// What a group with takeover=fenced waits for.
std::string awaited_proof(const NodeFacts& facts);

// Whether the end of the node's lease is proof enough that the assignment has stopped.
bool can_take_over_by_lease(const Group& group, const Assignment& assignment, const NodeFacts& facts);

// Lets a frozen group run without a lease, and binds it to the lease again safely.
void review_waivers(const Review& review, GroupCase& item);

// Revokes the lease of a node that has fallen silent, and ends its assignments once that is safe.
void review_lost_nodes(Review& review, GroupCase& item);

}  // namespace efm::core
