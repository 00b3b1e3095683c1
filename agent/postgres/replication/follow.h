// Points a standby at an upstream.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

core::TaskResult carry_out(const Context& context, const core::task::Follow& task);

// `base` pointed at `node`, with application.name and restore.command. An empty conninfo is made from db.user.
Upstream aim_at(const Context& context, Upstream base, const NodeName& node);

// Writes the settings and makes the data directory a plain standby.
void put_in_force(const Context& context, const Upstream& upstream);

enum class Obstacle {
  none,
  forked,    // The standby has replayed WAL that the upstream does not have.
  wal_gone,  // The upstream has removed WAL that the standby needs.
};

struct FollowResult {
  Obstacle obstacle = Obstacle::none;
  std::string detail;
};

// For a running standby. It throws if the standby does not stream for any other reason.
FollowResult follow(const Context& context, const NodeName& node, const Upstream& upstream);

std::string describe_fork(const NodeName& node, Lsn fork);

}  // namespace efm::postgres
