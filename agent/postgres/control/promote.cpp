#include "postgres/control/promote.h"

#include <fmt/core.h>

#include <csignal>

#include "postgres/control/fence.h"
#include "postgres/observe/archive_watch.h"
#include "postgres/observe/server_log.h"
#include "postgres/replication/conflicts.h"
#include "postgres/replication/detach.h"
#include "postgres/replication/synchronous.h"

namespace efm::postgres {
namespace {

constexpr Duration promotion_wake_period{10};
constexpr Duration promotion_progress_period{50};
constexpr Duration needless_archive_limit{1000};

void request_promotion(const Context& context, const Postmaster& postmaster) {
  // The server shuts down if the file that it is about to remove is gone.
  if (!context.directory().read("standby.signal") && !context.directory().read("recovery.signal")) {
    context.directory().write("standby.signal", "");
  }
  context.directory().request_promotion();
  context.check_stop();
  postmaster.handle->signal(SIGUSR1);
}

// The control file says "in production" from the moment writes are accepted, before any checkpoint.
void await_production(const Context& context, Postmaster postmaster, Recovery recovery, Duration archive_limit) {
  StallTimer timer(context.settings().timing.restart_connection_timeout);
  Pacer waking(promotion_wake_period);
  Pacer checking(promotion_progress_period);
  ConflictBreaker conflicts(context, candidates_query_grace);
  ArchiveWatch archive(context, archive_limit);
  while (context.directory().control().state != ControlState::in_production) {
    if (postmaster.handle->has_exited()) {
      throw std::runtime_error(with_servers_words(context, "the server exited during its promotion"));
    }
    if (waking.is_due()) {
      recovery.wake();
    }
    if (checking.is_due()) {
      try {
        recovery = read_recovery(context);
        conflicts.attend(recovery);
      } catch (const std::runtime_error&) {
        // No answer is no progress.
      }
      if (archive.attend(recovery) == ArchiveWatch::State::restarted) {
        postmaster = context.require_postmaster();
        request_promotion(context, postmaster);
      }
      if (timer.has_stalled(to_string(recovery.replayed))) {
        throw std::runtime_error(with_servers_words(
            context,
            fmt::format("the promotion stood at {} for {}", to_string(recovery.replayed), to_string(timer.limit()))));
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
    release_archive(context);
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
    request_promotion(context, postmaster);
    await_production(context, postmaster, recovery,
                     task.has_all_wal ? needless_archive_limit : context.settings().timing.local_timeout);
  } catch (const std::exception& error) {
    // A request cannot be taken back, and must not take effect after it was reported as failed.
    throw std::runtime_error(fmt::format("{}; the server was stopped: {}", error.what(), kill_and_mark(context)));
  }
  release_archive(context);
  if (task.needs_checkpoint) {
    try {
      context.query_all(postmaster, "CHECKPOINT", context.deadline(context.settings().timing.switchover_timeout));
    } catch (const DatabaseError& error) {
      return done(fmt::format("the server is writable, and needs a CHECKPOINT at once: {}", error.what()));
    }
  }
  return done("the server is writable");
}

}  // namespace efm::postgres
