// Makes a former primary or a diverged standby a standby again.
#pragma once

#include "postgres/replication/follow.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Rejoin& task);

// The way to `primary`, from the node's own settings or from borrowed ones. The server need not run.
Upstream choose_upstream(const Context& context, const NodeName& primary, const core::UpstreamSettings& borrowed,
                         bool prefer_borrowed);

FollowResult start_and_follow(const Context& context, const NodeName& primary, Upstream upstream);

// For a rebuild that has stopped the server and then given up with the data untouched. It says what went wrong, if so.
bool runs_as_standby(const Context& context);
std::string start_again(const Context& context);

}  // namespace efm::postgres
