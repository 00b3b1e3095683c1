// What follows from the nodes' reports on a group.
#pragma once

#include "core/services/review.h"

namespace efm::core {

// Notes the starts and stops that have ended, and recovers from failures.
void follow_answers(Review& review, GroupCase& item);

// Deals with incarnations that are found where they are not assigned, unless one is simply waiting to be adopted.
void review_strays(Review& review, GroupCase& item);

// Whether a node may be running an incarnation that is not assigned to it.
bool is_unaccounted(const Review& review, const GroupCase& item, const Sighting& sighting);

void stop_stray(const Review& review, GroupCase& item, const Sighting& sighting);

// Whether a sighting is recent enough to act on.
bool is_current(const Review& review, const GroupCase& item, const Sighting& sighting);

void drop_delivered_notices(GroupCase& item);

}  // namespace efm::core
