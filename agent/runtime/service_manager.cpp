#include "runtime/service_manager.h"

#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <utility>

#include "host/loop/clock.h"

namespace efm::runtime {
namespace {

constexpr int feedings_per_timeout = 4;

// For the steps of a stop that take seconds at most.
constexpr Duration time_to_tidy_up = std::chrono::seconds{30};

}  // namespace

ServiceManager::ServiceManager(host::EventLoop& loop) : timer_{loop, [this] { feed_watchdog(); }} {}

void ServiceManager::report_ready() {
  send("READY=1");
  if (std::uint64_t timeout = 0; ::sd_watchdog_enabled(0, &timeout) > 0) {
    feeding_period_ = std::chrono::ceil<Duration>(std::chrono::microseconds{timeout} / feedings_per_timeout);
    feed_watchdog();
  }
}

// STOPPING=1 ends the unit's watchdog only if systemd takes the unit for running. During `systemctl stop` it does not,
// and each feeding has started the watchdog again. The extension puts off both that and TimeoutStopSec.
void ServiceManager::report_stopping(Duration work_left) {
  sender_.cancel_all();
  send(fmt::format("STOPPING=1\nEXTEND_TIMEOUT_USEC={}",
                   std::chrono::microseconds{work_left + time_to_tidy_up}.count()));
}

void ServiceManager::feed_watchdog() {
  send("WATCHDOG=1");
  timer_.arm(host::now() + feeding_period_);
}

void ServiceManager::send(std::string state) {
  sender_.submit([state = std::move(state)](const std::stop_token&) { ::sd_notify(0, state.c_str()); });
}

}  // namespace efm::runtime
