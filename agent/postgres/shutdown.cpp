#include "postgres/shutdown.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>

#include "postgres/programs.h"

namespace efm::postgres {
namespace {

// A sender waits for its standby's confirmation, which a dead standby never gives.
constexpr Duration max_sender_wait{1000};
constexpr Duration shutdown_progress_period{250};

bool has_senders(const Context& context) {
  return context.child("walsender").has_value();
}

// No new sender can start by now, so one search through all processes is enough.
bool await_senders(const Context& context) {
  const host::Deadline deadline = context.deadline(max_sender_wait);
  return std::ranges::all_of(context.processes(), [&](const Process& process) {
    const auto sender = process.is_kind("walsender") ? host::ProcessHandle::open(process.pid) : std::nullopt;
    return !sender || sender->wait_for_exit(deadline);
  });
}

bool is_stopping(const std::optional<Postmaster>& postmaster) {
  return postmaster && postmaster->pid_file.status == PostmasterStatus::stopping;
}

// Returns when the shutdown checkpoint is written.
void shut_down_fast(const Context& context, const Postmaster& postmaster) {
  context.report({.phase = "shutting the server down"});
  context.instance().connections.close_idle();
  postmaster.handle->signal(SIGINT);
  stop_service(context);
  StallTimer timer(context.settings().timing.switchover_timeout);
  Pacer pacer(shutdown_progress_period);
  for (;; context.pause(quick_poll)) {
    const std::optional<Postmaster> present = context.postmaster();
    // Early in a start the control file still tells of the shutdown before.
    if (!present || (is_stopping(present) && context.directory().control().is_shut_down())) {
      return;
    }
    if (pacer.is_due()) {
      const std::optional<Process> checkpointer = context.child("checkpointer");
      if (timer.has_stalled(checkpointer ? std::to_string(checkpointer->cpu_ticks) : "")) {
        throw std::runtime_error(fmt::format("the shutdown made no progress for {}", to_string(timer.limit())));
      }
    }
  }
}

}  // namespace

bool only_archiver_remains(const Context& context) {
  try {
    return context.directory().control().is_shut_down() && !has_senders(context);
  } catch (const std::runtime_error&) {
    return false;
  }
}

void finish_shutdown(const Context& context) {
  const std::optional<Postmaster> postmaster = context.postmaster();
  if (!postmaster || !is_stopping(postmaster)) {
    return;
  }
  if (!context.directory().control().is_shut_down()) {
    shut_down_fast(context, *postmaster);
  }
  StallTimer timer(context.settings().timing.local_timeout);
  while (!postmaster->handle->wait_for_exit(context.deadline(shutdown_progress_period))) {
    context.check_stop();
    if (timer.has_stalled(std::to_string(context.directory().unarchived().size()))) {
      context.instance().postmaster.family().end();
      return;
    }
  }
}

void stop_completely(const Context& context) {
  if (const std::optional<Postmaster> postmaster = context.postmaster()) {
    shut_down_fast(context, *postmaster);
    finish_shutdown(context);
  }
}

core::TaskResult carry_out(const Context& context, const core::task::Checkpoint& /*task*/) {
  try {
    context.query_all(context.require_postmaster(), "CHECKPOINT",
                      context.deadline(context.settings().timing.switchover_timeout));
  } catch (const DatabaseError& error) {
    if (error.sqlstate == sqlstate::insufficient_privilege) {
      throw std::runtime_error("db.user may not run CHECKPOINT; grant it pg_checkpoint");
    }
    throw;
  }
  return done();
}

core::TaskResult carry_out(const Context& context, const core::task::ShutDown& /*task*/) {
  context.directory().control();
  context.directory().mark();
  std::string remark;
  if (const std::optional<Postmaster> postmaster = context.postmaster()) {
    shut_down_fast(context, *postmaster);
    // The archiver may go on: killing it could leave half a segment in the archive.
    if (!await_senders(context)) {
      context.check_stop();
      context.instance().postmaster.family().end();
      remark = fmt::format("a standby did not confirm that record within {}", to_string(max_sender_wait));
    }
  }
  const ControlFile control = context.directory().control();
  if (!control.is_shut_down()) {
    throw std::runtime_error("the server ended without a shutdown checkpoint");
  }
  return done(join_details(fmt::format("shut down with the checkpoint at {}", to_string(control.checkpoint)), remark));
}

}  // namespace efm::postgres
