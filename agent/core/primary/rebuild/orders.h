// The coordinator's part in rebuilds: it orders them for efmctl adopt and for another node's create-standby, and
// writes their jobs from what the nodes report.
#pragma once

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

Reply obey_adopt(const View& view, Draft& draft, RequestId id, const command::Adopt& command);
Reply obey_rebuild(const View& view, Draft& draft, RequestId id, const command::RebuildNode& command);

void review_rebuilds(const View& view, Draft& draft);

}  // namespace efm::core
