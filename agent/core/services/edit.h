// Takes the groups from one definition to the next. What an edit leaves alone keeps running.
#pragma once

#include "core/services/review.h"

namespace efm::core {

// Whether each node that has the group would follow the steps of an edit.
bool do_owners_know_edit_steps(const GroupRecord& state, const PlacementInputs& inputs);

// Orders the next step of an edit once every incarnation has done the present one.
void advance_edit(Review& review, GroupCase& item);

// Drops the definitions that have had their day, and has the nodes probe for the new ones.
void renew_definitions(Review& review);

}  // namespace efm::core
