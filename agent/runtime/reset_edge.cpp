#include "runtime/reset_edge.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "host/log/log.h"
#include "host/loop/clock.h"

namespace efm::runtime {
namespace {

// Each outlet has one check under way at most.
constexpr std::size_t max_waiting_checks = core::max_members * core::max_reset_methods * core::max_outlets_per_method;

core::Event left_off(const NodeName& node, const std::string& detail) {
  return {core::Level::severe,
          "power_on_failed",
          fmt::format("{} could not be switched on again", node),
          fmt::format("It was switched off, and then {}.", detail),
          "It counts as DOWN.",
          "Switch it on by hand, or run efmctl reset-node."};
}

}  // namespace

ResetEdge::ResetEdge(const config::Settings& settings, Inbox inbox)
    : self_{settings.node.name}, timeout_{settings.reset.timeout}, inbox_{std::move(inbox)} {
  if (!settings.reset.watchdog_device.empty()) {
    watchdog_.emplace(settings.reset.watchdog_device, settings.reset.watchdog_timeout, Instant::min(),
                      [this](const reset::WatchdogState& state) { on_watchdog(state); });
  }
}

void ResetEdge::carry_out(const core::ResetEffects& effects) {
  if (watchdog_ && effects.feed_watchdog_until) {
    watchdog_->feed_until(*effects.feed_watchdog_until);
  } else if (watchdog_) {
    watchdog_->disarm();
  }
  for (const core::ResetJob& job : effects.jobs) {
    run_job(job);
  }
  for (const core::DeviceCheck& check : effects.checks) {
    run_check(check);
  }
}

void ResetEdge::stop() {
  watchdog_.reset();
  const host::Deadline deadline{longest_stop()};
  for (const auto& [method, worker] : resetters_) {
    worker.wait_until_idle(deadline);
  }
}

Duration ResetEdge::longest_stop() const {
  return std::max(jobs_end_by_ - host::now(), 2 * timeout_);
}

void ResetEdge::run_job(const core::ResetJob& job) {
  // Each outlet gets a whole timeout to switch on again.
  jobs_end_by_ = std::max(jobs_end_by_, job.not_after + std::ssize(job.method.outlets) * timeout_);
  const auto answer = [inbox = inbox_, node = job.node](const core::DeviceResult& result) {
    inbox.deliver([node, result](core::Agent& agent) { agent.on_reset_result(node, result); });
  };
  const auto work = [job, answer, runner = runner_, announce = inbox_.announce,
                     limit = timeout_](const std::stop_token& stop) {
    const core::DeviceResult off = runner->power_off(job.method, host::Deadline{job.not_after, stop});
    // The cluster need not wait for the node to be on again.
    answer(off);
    // An attempt that was not confirmed may have switched something off all the same.
    const core::DeviceResult on = job.leaves_off ? core::DeviceResult{true} : runner->power_on(job.method, limit);
    if (off.ok && !on.ok && !stop.stop_requested()) {
      announce(left_off(job.node, on.detail));
    }
  };
  if (!resetters_.try_emplace({job.node, job.method.name}, "reset").first->second.submit(work)) {
    answer({false, "earlier resets of that node have not ended"});
  }
}

void ResetEdge::run_check(const core::DeviceCheck& check) {
  host::Worker& worker = checkers_.try_emplace(check.outlet.device, "device", max_waiting_checks).first->second;
  // A reset may hold the line, to switch off and then on.
  worker.submit([check, inbox = inbox_, runner = runner_, limit = 3 * timeout_](const std::stop_token& stop) {
    const core::DeviceResult result = runner->check(check.outlet, host::Deadline{limit, stop});
    if (!stop.stop_requested()) {
      inbox.deliver([label = check.label, result](core::Agent& agent) { agent.on_device_check(label, result); });
    }
  });
}

void ResetEdge::on_watchdog(const reset::WatchdogState& state) const {
  if (state.error.empty()) {
    log::info("The watchdog works, with a timeout of {}.", to_string(state.timeout));
  } else {
    inbox_.announce({core::Level::severe, "watchdog_failed", fmt::format("The watchdog of {} does not work", self_),
                     state.error, "The agent keeps trying. Meanwhile the cluster does not count on it.",
                     "Check watchdog.device, its driver and its permissions."});
  }
  inbox_.deliver([timeout = state.timeout](core::Agent& agent) { agent.on_watchdog(timeout); });
}

}  // namespace efm::runtime
