// The core's edge towards the reset devices and the watchdog.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "config/settings.h"
#include "host/loop/worker.h"
#include "reset/device_runner.h"
#include "reset/watchdog.h"
#include "runtime/inbox.h"

namespace efm::runtime {

// All calls are on the loop's thread. A cluster without devices costs no thread here.
class ResetEdge {
 public:
  ResetEdge(const config::Settings& settings, Inbox inbox);

  void carry_out(const core::ResetEffects& effects);
  void reconfigure(const config::Settings& settings) { timeout_ = settings.reset.timeout; }

  // For a clean stop: leaves the watchdog as last ordered, and waits until no node is left between off and on.
  void stop();
  Duration longest_stop() const;

 private:
  void run_job(const core::ResetJob& job);
  void run_check(const core::DeviceCheck& check);
  void on_watchdog(const reset::WatchdogState& state) const;

  NodeName self_;
  Duration timeout_;
  Instant jobs_end_by_;
  Inbox inbox_;
  std::shared_ptr<reset::DeviceRunner> runner_ = std::make_shared<reset::DeviceRunner>();
  // By node and method, so that a mute device does not use up the time of its alternative.
  std::map<std::pair<NodeName, std::string>, host::Worker> resetters_;
  std::map<std::string, host::Worker> checkers_;  // By device.
  std::optional<reset::Watchdog> watchdog_;
};

}  // namespace efm::runtime
