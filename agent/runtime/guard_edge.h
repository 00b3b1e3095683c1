// The core's edge towards the commit guards.
#pragma once

#include <map>
#include <memory>

#include "config/settings.h"
#include "core/effects.h"
#include "host/worker.h"
#include "postgres/guard_line.h"
#include "runtime/inbox.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class GuardEdge {
 public:
  GuardEdge(const config::Settings& settings, Inbox inbox);

  void carry_out(const core::Effects& effects);
  void reconfigure(const config::Settings& settings);

 private:
  // A thread for each server, so that a former primary that hangs delays no grant to its successor.
  struct Route {
    std::shared_ptr<postgres::GuardLine> line;
    Instant used_at;
    host::Worker worker{"guard"};
  };

  config::Settings settings_;
  Inbox inbox_;
  std::map<NodeName, Route> routes_;
};

}  // namespace efm::runtime
