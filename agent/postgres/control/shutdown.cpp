#include "postgres/control/shutdown.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>

#include "host/log/log.h"
#include "host/text.h"
#include "postgres/control/programs.h"
#include "postgres/observe/server_log.h"

namespace efm::postgres {
namespace {

// A sender waits for its standby's confirmation, which a dead standby never gives.
constexpr Duration max_sender_wait{1000};
constexpr Duration slow_sender_grace{200};
constexpr Duration slow_sender_period{50};
constexpr Duration shutdown_progress_period{250};

bool has_senders(const Context& context) {
  return context.child("walsender").has_value();
}

// The shutdown checkpoint waits for a logical consumer to confirm all that it got, and for any sender that is blocked.
// They are ended only now, because a server that still runs would let them connect again.
class SlowSenders {
 public:
  // Without `prompt`, it ends none.
  SlowSenders(const Context& context, std::optional<std::set<pid_t>> prompt)
      : context_(context), prompt_(std::move(prompt)), grace_(slow_sender_grace), pacer_(slow_sender_period) {}

  // A sender that is blocked takes a second signal, which breaks off its farewell.
  void end_after_grace() {
    if (!prompt_ || !grace_.expired() || !pacer_.is_due()) {
      return;
    }
    for (const Process& process : context_.processes()) {
      if (process.is_kind("walsender") && !prompt_->contains(process.pid)) {
        ended_.emplace(process.pid, host::trim(process.title()));
        process.signal(SIGTERM);
      }
    }
  }

  void log_ended() const {
    for (const auto& [pid, title] : ended_) {
      host::log::warning("Ended a WAL sender that held up the shutdown: {}", title);
    }
  }

 private:
  const Context& context_;
  const std::optional<std::set<pid_t>> prompt_;
  const host::Deadline grace_;
  Pacer pacer_;
  std::map<pid_t, std::string> ended_;
};

// For when the shutdown checkpoint is written. No new sender can start by now, so one search is enough.
bool see_senders_off(const Context& context, SlowSenders& slow) {
  std::vector<Process> senders = context.processes();
  std::erase_if(senders, [](const Process& process) { return !process.is_kind("walsender"); });
  // This has a sender deliver the rest and exit. The postmaster sends it only when the checkpointer has recycled old
  // WAL and let go of the shared buffers, which takes the longer the more of them there are.
  for (const Process& sender : senders) {
    sender.signal(SIGUSR2);
  }
  const host::Deadline deadline = context.deadline(max_sender_wait);
  return std::ranges::all_of(senders, [&](const Process& process) {
    const auto sender = host::ProcessHandle::open(process.pid);
    while (sender && !sender->wait_for_exit(deadline.within(slow_sender_period))) {
      if (deadline.expired()) {
        return false;
      }
      slow.end_after_grace();
    }
    return true;
  });
}

bool is_stopping(const std::optional<Postmaster>& postmaster) {
  return postmaster && postmaster->pid_file.status == PostmasterStatus::stopping;
}

// Returns when the shutdown checkpoint is written.
void shut_down_fast(const Context& context, const Postmaster& postmaster, SlowSenders* slow = nullptr) {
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
    if (slow != nullptr) {
      slow->end_after_grace();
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

bool write_checkpoint(const Context& context, const host::Deadline& deadline) {
  try {
    context.query_all(context.require_postmaster(), "CHECKPOINT", deadline);
  } catch (const DatabaseError& error) {
    if (error.sqlstate == sqlstate::insufficient_privilege) {
      return false;
    }
    throw;
  }
  return true;
}

core::TaskResult carry_out(const Context& context, const core::task::ShutDown& /*task*/) {
  context.directory().control();
  context.directory().mark();
  std::string remark;
  if (const std::optional<Postmaster> postmaster = context.postmaster()) {
    SlowSenders slow(context, std::exchange(context.instance().prompt_senders, std::nullopt));
    shut_down_fast(context, *postmaster, &slow);
    // The archiver may go on: killing it could leave half a segment in the archive.
    if (!see_senders_off(context, slow)) {
      context.check_stop();
      context.instance().postmaster.family().kill();
      remark = fmt::format("a standby did not confirm that record within {}", to_string(max_sender_wait));
    }
    slow.log_ended();
  }
  const ControlFile control = context.directory().control();
  if (!control.is_shut_down()) {
    throw std::runtime_error(with_servers_words(context, "the server ended without a shutdown checkpoint"));
  }
  return done(join_details(fmt::format("shut down with the checkpoint at {}", to_string(control.checkpoint)), remark));
}

}  // namespace efm::postgres
