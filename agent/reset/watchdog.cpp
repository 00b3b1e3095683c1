#include "reset/watchdog.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/watchdog.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <stdexcept>
#include <utility>

#include "host/error.h"
#include "host/loop/blocked_signals.h"
#include "host/loop/clock.h"

namespace efm::reset {
namespace {

constexpr int feeds_per_timeout = 10;

// Tells the driver that the next close is on purpose.
constexpr std::string_view magic_close = "V";

// False for a driver with "no way out", which nothing can stop.
bool try_to_stop(int device) {
  int disable = WDIOS_DISABLECARD;
  return ::ioctl(device, WDIOC_SETOPTIONS, &disable) == 0 || errno != EBUSY;
}

// Returns the timeout that the driver has accepted.
Duration set_up_driver(int device, const std::filesystem::path& path, Duration wanted_timeout) {
  watchdog_info driver{};
  if (::ioctl(device, WDIOC_GETSUPPORT, &driver) != 0) {
    host::throw_errno("{} is no watchdog", path.string());
  }
  // Without this option, every close stops a driver that can be stopped.
  if ((driver.options & WDIOF_MAGICCLOSE) == 0 && try_to_stop(device)) {
    throw std::runtime_error{fmt::format(
        "the driver of {} lacks the magic close (WDIOF_MAGICCLOSE), so the agent's death would disarm it; use another "
        "driver, such as softdog",
        path.string())};
  }
  int seconds = static_cast<int>(std::chrono::ceil<std::chrono::seconds>(wanted_timeout).count());
  // A device with a fixed timeout refuses the first of these.
  if (::ioctl(device, WDIOC_SETTIMEOUT, &seconds) != 0 && ::ioctl(device, WDIOC_GETTIMEOUT, &seconds) != 0) {
    host::throw_errno("cannot learn the timeout of the watchdog {}", path.string());
  }
  return std::chrono::seconds{seconds};
}

}  // namespace

Watchdog::Watchdog(std::filesystem::path device, Duration timeout, Instant feed_until, Listener listener)
    : path_{std::move(device)},
      wanted_timeout_{timeout},
      listener_{std::move(listener)},
      order_{.feed_until = feed_until} {
  const host::BlockedSignals no_signals;
  thread_ = std::thread{[this] { run(); }};
}

Watchdog::~Watchdog() {
  {
    const std::lock_guard lock{mutex_};
    is_stopping_ = true;
  }
  wake_.notify_all();
  thread_.join();
}

void Watchdog::feed_until(Instant end) {
  const std::lock_guard lock{mutex_};
  const Order before = std::exchange(order_, {true, end});
  if (!before.armed || (before.feed_until == Instant::min() && end != Instant::min())) {
    has_news_ = true;
    wake_.notify_all();
  }
}

void Watchdog::disarm() {
  const std::lock_guard lock{mutex_};
  if (std::exchange(order_.armed, false)) {
    has_news_ = true;
    wake_.notify_all();
  }
}

void Watchdog::run() {
  for (bool is_last = false; !is_last;) {
    std::unique_lock lock{mutex_};
    wake_.wait_for(lock, wanted_timeout_ / feeds_per_timeout, [&] { return has_news_ || is_stopping_; });
    has_news_ = false;
    is_last = is_stopping_;
    const Order order = order_;
    lock.unlock();
    try {
      tend(order);
    } catch (const std::exception& error) {
      device_.reset();
      report({.error = error.what()});
    }
  }
}

void Watchdog::tend(const Order& order) {
  // One that has yet to work is opened even to be disarmed: the cluster must know whether it can count on it.
  // But opening feeds it, and an earlier agent may have left it running, so that waits for the right to feed.
  const bool has_worked = state_.timeout != Duration{};
  if (!device_ && (has_worked ? order.armed : !order.armed || host::now() < order.feed_until)) {
    open();
  }
  if (device_ && !order.armed) {
    close();
  } else if (device_ && host::now() < order.feed_until) {
    feed();
  }
}

void Watchdog::open() {
  device_.reset(::open(path_.c_str(), O_WRONLY | O_APPEND | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
  struct stat status {};
  if (!device_ || ::fstat(device_.get(), &status) != 0) {
    host::throw_errno("cannot open the watchdog {}", path_.string());
  }
  // A FIFO or a file leads to a supervisor that keeps the time itself.
  report({.timeout = S_ISCHR(status.st_mode) ? set_up_driver(device_.get(), path_, wanted_timeout_) : wanted_timeout_});
}

void Watchdog::close() {
  if (!try_to_stop(device_.get())) {
    feed();
    return;
  }
  if (!host::write_all(device_.get(), magic_close)) {
    host::throw_errno("cannot disarm the watchdog {}", path_.string());
  }
  device_.reset();
}

void Watchdog::feed() {
  if (!host::write_all(device_.get(), ".")) {
    host::throw_errno("cannot feed the watchdog {}", path_.string());
  }
}

void Watchdog::report(WatchdogState state) {
  if (state != state_) {
    state_ = std::move(state);
    listener_(state_);
  }
}

}  // namespace efm::reset
