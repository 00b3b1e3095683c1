// Keeps Pgpool's backends as the cluster is: after each change, and every few seconds, since Pgpool also detaches
// backends by itself, and may have been away.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.h"
#include "core/model/effects.h"
#include "core/model/snapshot.h"
#include "core/primary/routing.h"
#include "host/loop/event_loop.h"
#include "host/loop/worker.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class PgpoolEdge {
 public:
  using Look = std::function<core::Snapshot()>;
  using Announce = std::function<void(const core::Event&)>;

  // It follows reloads of `settings`, which must outlive it.
  PgpoolEdge(host::EventLoop& loop, const config::Settings& settings, Look look, Announce announce);

  void carry_out(const core::Effects& effects);

 private:
  struct Round {
    core::Routing routing;
    std::vector<std::string> changes;
    std::string error;
    bool may_shut_primary_out = false;
  };

  void begin_round();
  void end_round(const Round& round);
  void tell_of_success(const Round& round);

  host::EventLoop& loop_;
  const config::Settings& settings_;
  Look look_;
  Announce announce_;
  host::Timer timer_;
  bool is_busy_ = false;
  bool has_news_ = false;  // Since the last round began.
  std::optional<Instant> failing_since_;
  bool has_told_of_failure_ = false;
  bool has_told_of_settings_ = false;
  std::optional<bool> attached_as_primary_;  // None until this node is seen to be attached.
  std::optional<host::Worker> worker_;
};

}  // namespace efm::runtime
