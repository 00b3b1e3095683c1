// efmctl promote: checks first, and refuses with the reason.
#pragma once

#include "core/command.h"
#include "core/coordinator/draft.h"
#include "core/view.h"

namespace efm::core {

Reply obey_promote(const View& view, Draft& draft, RequestId id, const command::Promote& command);

}  // namespace efm::core
