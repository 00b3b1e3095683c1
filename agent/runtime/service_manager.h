// What the agent tells systemd. Under another service manager, or none, it does nothing.
#pragma once

#include <string>

#include "core/base/types.h"
#include "host/loop/event_loop.h"
#include "host/loop/worker.h"

namespace efm::runtime {

class ServiceManager {
 public:
  explicit ServiceManager(host::EventLoop& loop);

  // From then on the loop feeds the unit's watchdog, so that systemd restarts an agent whose loop hangs.
  void report_ready();

  // For when the loop has ended: keeps systemd from ending an agent that still has up to `work_left` to do.
  void report_stopping(Duration work_left);

 private:
  void feed_watchdog();
  void send(std::string state);

  Duration feeding_period_{};
  host::Timer timer_;
  host::Worker sender_{"systemd", 4};  // A message waits while systemd is busy.
};

}  // namespace efm::runtime
