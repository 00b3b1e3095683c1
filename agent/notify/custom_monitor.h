#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "config/settings.h"
#include "host/loop/worker.h"
#include "notify/hook_script.h"

namespace efm::notify {

// Runs script.custom.monitor at its interval, on a thread of its own. Call it from one thread; no method blocks.
// Only a script that ran and failed is a fault. A timeout, a script that cannot be started and a failure in safe mode
// are reported as events, once each time that they begin.
class CustomMonitor {
 public:
  // Called on the monitor's thread when the fault changes. Empty text means that there is none.
  using FaultListener = std::function<void(const std::string& fault)>;

  // It starts inactive.
  CustomMonitor(config::CustomMonitorSettings settings, FaultListener on_fault, EventSink report);

  // Keep it active while the database runs. Going inactive ends a run and clears the fault, so that an old verdict
  // does not count against a server that has been started again.
  void set_active(bool active);
  void reconfigure(const config::CustomMonitorSettings& settings);

 private:
  class Judge;

  void restart();

  config::CustomMonitorSettings settings_;
  bool is_active_ = false;
  std::shared_ptr<Judge> judge_;
  std::optional<host::Worker> worker_;
};

}  // namespace efm::notify
