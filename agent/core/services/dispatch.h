// Turns the plan into orders, each when its turn has come.
#pragma once

#include "core/services/review.h"

namespace efm::core {

void dispatch(Review& review, GroupCases& cases);

// Whether something with no node has nowhere to go, and is not merely waiting or switched off.
bool is_dead_end(Grounds grounds);

}  // namespace efm::core
