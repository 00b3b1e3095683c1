// efmctl promote: checks first, and refuses with the reason.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// `asker` is for the history and the notifications.
Reply obey_promote(const View& view, Draft& draft, RequestId id, const command::Promote& command,
                   std::string_view asker = "efmctl promote");

// Why efmctl promote -switchover would be refused for this target.
std::optional<std::string> switchover_objection(const View& view, const NodeName& target);

// Whether the answer depends on a verdict that is about to be reached, and is better waited for than refused.
bool is_too_early(const View& view, const command::Promote& command);

}  // namespace efm::core
