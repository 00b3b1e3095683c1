// Watches the local server.
#pragma once

#include <functional>
#include <memory>

#include "core/model/database.h"
#include "host/loop/worker.h"
#include "postgres/server.h"

namespace efm::postgres {

// Looks every local.period, more often while the server is not running, and at once when the postmaster exits.
// An observation that is slow is reported as `unresponsive`, and again when it ends.
class Monitor {
 public:
  // Called on the monitor's threads, one call at a time, and never after the destructor has returned.
  using Listener = std::function<void(const core::Database& database, Instant observation_began)>;

  Monitor(Server& server, Listener listener);
  ~Monitor();

  // Has a new observation begin as soon as the present one ends. It does not block.
  void observe_now();

 private:
  class Loops;

  std::shared_ptr<Loops> loops_;
  host::Worker observer_;
  host::Worker watcher_;
};

}  // namespace efm::postgres
