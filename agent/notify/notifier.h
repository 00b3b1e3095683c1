// Tells the DBA: through the log, mail, webhooks and script.notification.
#pragma once

#include <deque>
#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "config/settings.h"
#include "core/model/event.h"
#include "host/loop/worker.h"

namespace efm::notify {

class Outbox;

struct TestResult {
  std::string receiver;  // "mail to ADDRESS", "webhook 1" or "script".
  std::string error;     // Empty if the receiver took the message.
};

// There are as many threads as channels, so that a dead one delays no other.
class Notifier {
 public:
  static constexpr Duration max_flush_time = std::chrono::seconds{3};

  explicit Notifier(const config::Settings& settings);
  // Flushes. What is still undelivered goes out after the next start.
  ~Notifier();

  // From any thread; it never blocks. Every event is logged, and those of notification.level or above are sent.
  void announce(const core::Event& event);

  // From one thread only; it never blocks. The queue's file stays where it is.
  void reconfigure(const config::Settings& settings);

  // From any thread. Tries all channels at once, past the queue and the level, and blocks until each has a result.
  std::vector<TestResult> test(const std::stop_token& stop = {}) const;

  // Waits until every receiver has had all or is failing, and the rest is stored. False if `limit` comes first.
  bool flush(Duration limit = max_flush_time) const;

 private:
  std::shared_ptr<Outbox> outbox_;
  // Declared first, so that it stops last and can store what the others leave.
  host::Worker storer_;
  std::deque<host::Worker> senders_;
};

}  // namespace efm::notify
