// The core's edge towards the poolers.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "config/settings.h"
#include "core/model/effects.h"
#include "host/loop/worker.h"
#include "pgbouncer/pooler.h"
#include "runtime/inbox.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class PoolerEdge {
 public:
  PoolerEdge(const config::Settings& settings, Inbox inbox);

  void carry_out(const core::Effects& effects);
  void reconfigure(const config::Settings& settings);

 private:
  // A thread for each pooler, so that one that hangs delays no other.
  struct Line {
    std::shared_ptr<pgbouncer::Pooler> pooler;
    host::Worker worker{"pooler"};
  };

  std::shared_ptr<const config::Settings> settings_;
  Inbox inbox_;
  std::map<std::string, Line> lines_;
};

}  // namespace efm::runtime
