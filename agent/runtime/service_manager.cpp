#include "runtime/service_manager.h"

#include <systemd/sd-daemon.h>

#include "host/clock.h"

namespace efm::runtime {
namespace {

constexpr int feedings_per_timeout = 4;

}  // namespace

ServiceManager::ServiceManager(host::EventLoop& loop) : timer_{loop, [this] { feed_watchdog(); }} {}

void ServiceManager::report_ready() {
  send("READY=1");
  if (std::uint64_t timeout = 0; ::sd_watchdog_enabled(0, &timeout) > 0) {
    feeding_period_ = std::chrono::ceil<Duration>(std::chrono::microseconds{timeout} / feedings_per_timeout);
    feed_watchdog();
  }
}

void ServiceManager::feed_watchdog() {
  send("WATCHDOG=1");
  timer_.arm(host::now() + feeding_period_);
}

void ServiceManager::send(const char* state) {
  sender_.submit([state](const std::stop_token&) { ::sd_notify(0, state); });
}

}  // namespace efm::runtime
