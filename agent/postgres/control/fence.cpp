#include "postgres/control/fence.h"

#include <fmt/core.h>

#include "postgres/control/programs.h"

namespace efm::postgres {
namespace {

// The fence file protects from the moment it is created. This bounds the wait for it to reach the disk.
constexpr Duration max_mark_time{250};
constexpr Duration max_launch_abort_time{3000};

// Changes to the fence file are made in the order in which they were asked for. Returns why this one may not have been
// made.
std::string change_mark(const Context& context, void (*change)(const DataDirectory&)) {
  const auto outcome = std::make_shared<std::promise<std::string>>();
  std::future<std::string> problem = outcome->get_future();
  const bool is_queued =
      context.instance().marker.submit([directory = context.directory(), change, outcome](const auto&) {
        try {
          change(directory);
          outcome->set_value({});
        } catch (const std::exception& error) {
          outcome->set_value(error.what());
        }
      });
  if (!is_queued || problem.wait_for(max_mark_time) != std::future_status::ready) {
    return fmt::format("its disk did not answer within {}", to_string(max_mark_time));
  }
  return problem.get();
}

std::string try_to_mark(const Context& context) {
  return change_mark(context, [](const DataDirectory& directory) {
    // A directory that is empty must stay so, to be cloned into.
    if (!directory.version().empty()) {
      directory.mark();
      directory.withdraw_promotion();
    }
  });
}

std::string with_mark_problem(const std::string& detail, const std::string& problem) {
  return problem.empty() ? detail
                         : fmt::format("{}, but its standby.signal may be missing, so do not start the server: {}",
                                       detail, problem);
}

Family find_family(const Context& context) {
  PostmasterTracker& tracker = context.instance().postmaster;
  if (tracker.family().folders.empty()) {
    context.postmaster();
  }
  return tracker.family();
}

bool is_postmaster_frozen(const Family& family) {
  const std::optional<Process> postmaster = family.postmaster ? Process::read(family.postmaster->pid) : std::nullopt;
  return postmaster && postmaster->is_frozen;
}

}  // namespace

std::string kill_and_mark(const Context& context) {
  PostmasterTracker& tracker = context.instance().postmaster;
  const Family family = find_family(context);
  // systemd sends SIGCONT to a unit that it stops, which would let a suspended server write.
  std::size_t ended = is_postmaster_frozen(family) ? family.kill() : 0;
  stop_service(context);
  ended += family.kill();
  std::string problem = try_to_mark(context);
  if (problem.empty()) {
    // The disk answers, so it is safe to ask whether the directory or its postmaster are new.
    context.postmaster();
  }
  // A server that was started before the fence file was there is visible by now. A later one starts in recovery.
  if (const std::size_t restarted = tracker.family().kill(); restarted > 0) {
    ended += restarted;
    // It may have been promoted, which removes standby.signal.
    problem = try_to_mark(context);
  }
  context.instance().connections.close_idle();

  return with_mark_problem(ended == 0 ? "the server was not running" : fmt::format("ended {} processes", ended),
                           problem);
}

core::TaskResult carry_out(const Context& context, const core::task::Suspend& /*task*/) {
  const Family family = find_family(context);
  const std::size_t count = family.suspend();
  const std::string problem = try_to_mark(context);
  // A signal takes effect when its process next runs.
  host::wait_until(host::Deadline(max_mark_time), quick_poll, [&] { return is_postmaster_frozen(family); });
  return done(with_mark_problem(fmt::format("suspended {} processes", count), problem));
}

core::TaskResult carry_out(const Context& context, const core::task::Wake& /*task*/) {
  find_family(context).wake();
  // A fence file that stays is removed by StartPrimary.
  return done(change_mark(context, [](const DataDirectory& directory) {
    if (directory.standby_signal() == StandbySignal::mark) {
      directory.remove("standby.signal");
    }
  }));
}

core::TaskResult carry_out(const Context& context, const core::task::Fence& /*task*/) {
  const std::atomic<int>& launches = context.instance().launches;
  std::string detail = kill_and_mark(context);
  // A start that was stopped kills what it has launched.
  if (!host::wait_until(host::Deadline(max_launch_abort_time), quick_poll, [&] { return launches == 0; })) {
    throw std::runtime_error("a start of the server is under way and has not ended");
  }
  return done(std::move(detail));
}

}  // namespace efm::postgres
