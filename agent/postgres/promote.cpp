#include "postgres/promote.h"

#include <fmt/core.h>

#include <csignal>

#include "postgres/detach.h"
#include "postgres/fence.h"
#include "postgres/synchronous.h"

namespace efm::postgres {
namespace {

constexpr Duration promotion_wake_period{10};
constexpr Duration promotion_progress_period{1000};

// The control file says "in production" from the moment writes are accepted, before any checkpoint.
void await_production(const Context& context, const Postmaster& postmaster, const Recovery& recovery) {
  StallTimer timer(context.settings().timing.restart_connection_timeout);
  Pacer waking(promotion_wake_period);
  Pacer checking(promotion_progress_period);
  Lsn replayed = recovery.replayed;
  while (context.directory().control().state != ControlState::in_production) {
    if (postmaster.handle->has_exited()) {
      throw std::runtime_error("the server exited during its promotion; its log says why");
    }
    if (waking.is_due()) {
      recovery.wake();
    }
    if (checking.is_due()) {
      try {
        replayed = read_recovery(context).replayed;
      } catch (const DatabaseError&) {
        // No answer is no progress.
      }
      if (timer.has_stalled(to_string(replayed))) {
        throw std::runtime_error(fmt::format("the promotion stood at {} for {}; check restore_command",
                                             to_string(replayed), to_string(timer.limit())));
      }
    }
    context.pause(quick_poll);
  }
}

}  // namespace

core::TaskResult carry_out(const Context& context, const core::task::Promote& task) {
  const Postmaster postmaster = context.require_postmaster();
  const Recovery recovery = read_recovery(context);
  if (!recovery.is_active) {
    return done("the server is a primary already");
  }
  if (!task.synchronous_standbys.empty()) {
    const bool was_empty = context.query("SHOW synchronous_standby_names").at(0).at(0).empty();
    carry_out(context,
              core::task::SetSynchronousStandbys{.value = task.synchronous_standbys, .await_checkpointer = was_empty});
  }
  withdraw_upstream(context, recovery);
  context.check_stop();
  try {
    context.directory().request_promotion();
    context.check_stop();
    postmaster.handle->signal(SIGUSR1);
    await_production(context, postmaster, recovery);
  } catch (const std::exception& error) {
    // A request cannot be taken back, and must not take effect after it was reported as failed.
    throw std::runtime_error(fmt::format("{}; the server was stopped: {}", error.what(), kill_and_mark(context)));
  }
  return done("the server is writable");
}

}  // namespace efm::postgres
