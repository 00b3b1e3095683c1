// The ways in which an operation moves on. Each is recorded before anyone acts on it.
#pragma once

#include <string>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// Starts `operation` in its first phase, against the present owner.
void begin_operation(const View& view, Draft& draft, Operation operation);

void enter_phase(const View& view, Draft& draft, Phase phase, std::string detail);

// Revokes the owner's lease and suspends its role.
void depose_owner(const View& view, Draft& draft, std::string detail);

// Makes the candidate the owner. From here on it may be writable.
void promote_candidate(const View& view, Draft& draft);

void complete_operation(const View& view, Draft& draft, std::string detail);

// Ends the operation with the role back at the old primary, if that is safe; a candidate that may have been promoted
// otherwise keeps it and tries again. `owner_is_out` says that the present owner is known to be unable to write.
void roll_back(const View& view, Draft& draft, std::string why, bool owner_is_out);

// Whether the old primary could take the role back from a candidate that has failed.
bool can_return_to_old_primary(const View& view);

}  // namespace efm::core
