// A watchdog device, which resets this host unless it is fed.
#pragma once

#include <condition_variable>
#include <filesystem>
#include <functional>
#include <mutex>
#include <string>
#include <thread>

#include "core/base/types.h"
#include "host/files/descriptor.h"

namespace efm::reset {

struct WatchdogState {
  Duration timeout{};  // What the device has accepted; 0 if it does not work.
  std::string error;

  bool operator==(const WatchdogState&) const = default;
};

// Tends the device on a thread of its own. It begins armed, since an earlier agent may have left something running.
// Destroying it leaves an armed device armed: only disarm() says that it is safe to stop.
class Watchdog {
 public:
  using Listener = std::function<void(const WatchdogState&)>;

  // `listener` is called on that thread, at first and on each change.
  Watchdog(std::filesystem::path device, Duration timeout, Instant feed_until, Listener listener);
  ~Watchdog();

  // Arms it, and has it fed up to that instant.
  void feed_until(Instant end);
  void disarm();

 private:
  struct Order {
    bool armed = true;
    Instant feed_until;
  };

  void run();
  void tend(const Order& order);
  void open();
  void close();
  void feed();
  void report(WatchdogState state);

  std::filesystem::path path_;
  Duration wanted_timeout_;
  Listener listener_;

  // The thread's own.
  host::Descriptor device_;
  WatchdogState state_;

  std::mutex mutex_;
  std::condition_variable wake_;
  Order order_;
  bool has_news_ = true;
  bool is_stopping_ = false;
  std::thread thread_;
};

}  // namespace efm::reset
