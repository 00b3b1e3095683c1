// What the record and the lease demand of this node's database. These rules look at how things stand, not at how they
// came about, so an agent that restarts at any step takes up the same duty.
#pragma once

#include <optional>

#include "core/cluster/lease.h"
#include "core/cluster/view.h"
#include "core/primary/local/local_state.h"

namespace efm::core {

enum class FenceCause {
  isolated,      // The lease has lapsed.
  deposed,       // An operation has suspended the role.
  not_owner,     // Another node has the role.
  disputed,      // Its standbys hold commits that it lacks.
  unconfirmed,   // It is down and unmarked, and the agent does not know yet whether it still has the role.
  half_stopped,  // A clean stop was called off, and the server must be gone before it can start again.
};

// Why the server must be stopped and marked now. This comes before every other duty.
std::optional<FenceCause> fence_cause(const View& view, const LocalState& local, Right right);

// Whether a suspended primary may go on.
bool may_wake(const View& view, const LocalState& local, Right right);

struct Duty {
  Task task;
  Version phase_version =
      0;  // If not 0, the task belongs to that phase of the operation, or stage of the planned work.
};

std::optional<Duty> next_duty(const View& view, const LocalState& local, Right right);

// Whether this node must hold the virtual IP, must not, or is to leave it as it is.
std::optional<bool> vip_duty(const View& view, const LocalState& local, Right right, bool has_failed);

// Until when a virtual IP that must go now may stay for the server's sessions to close: a host without the address
// cannot tell their clients. It never outlasts the lease, so no successor can have the address meanwhile.
Instant vip_closing_time(const View& view, LeaseStatus lease);

// Whether a client that connects to the released virtual IP is better off with an error than with a wait.
bool refuses_vip_clients(const View& view, const LocalState& local, Right right);

task::StartStandby standby_start(const View& view);
task::Rejoin rejoin_task(const View& view);

// A standby's settings for reaching its upstream, for a node that has none of its own.
UpstreamSettings borrowed_settings(const View& view);

}  // namespace efm::core
