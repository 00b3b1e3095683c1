// The core's edge towards the commit guards.
#pragma once

#include <map>
#include <memory>

#include "config/settings.h"
#include "core/model/effects.h"
#include "host/loop/worker.h"
#include "postgres/client/guard_connection.h"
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
    std::shared_ptr<postgres::GuardConnection> line;
    Instant used_at;
    host::Worker worker{"guard"};
  };

  config::Settings settings_;
  Inbox inbox_;
  std::map<NodeName, Route> routes_;
};

}  // namespace efm::runtime
