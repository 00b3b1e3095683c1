// Makes a former primary or a diverged standby a standby again.
#pragma once

#include "postgres/follow.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Rejoin& task);

// The way to `primary`, from the node's own settings or from borrowed ones. The server need not run.
Upstream choose_upstream(const Context& context, const NodeName& primary, const core::UpstreamSettings& borrowed,
                         bool prefer_borrowed);

FollowResult start_and_follow(const Context& context, const NodeName& primary, Upstream upstream);

}  // namespace efm::postgres
