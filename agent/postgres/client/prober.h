// Asks another node's database whether it is alive.
#pragma once

#include <memory>

#include "config/settings.h"
#include "core/model/database.h"
#include "host/loop/deadline.h"

namespace efm::postgres {

// For one thread at a time. It keeps its connection between probes. After a reload, make a new one.
class Prober {
 public:
  // It does not block.
  Prober(const config::Settings& settings, NodeName node);
  ~Prober();

  // It returns by the deadline and does not throw. Trouble on this node's side never gives `none`.
  core::ProbeResult probe(const host::Deadline& deadline);

 private:
  class Session;

  std::unique_ptr<Session> session_;
};

}  // namespace efm::postgres
