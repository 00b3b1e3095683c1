// The coordinator's rules for bringing nodes down: it opens a case, has each method tried, and closes the case when
// the node is back.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// It keeps only stopwatches.
class ResetCoordinator {
 public:
  void review(const View& view, Draft& draft);

 private:
  struct Timers {
    Version opened_in = 0;
    Ticket ticket = 0;
    Stopwatch since_ticket;
    Stopwatch since_lease_ended;
  };

  Timers& timers_of(const View& view, const NodeName& node, const ResetCase& open);
  void pursue(const View& view, Draft& draft, const NodeName& node, const ResetCase& open);
  static bool has_watchdog_fired(const View& view, const NodeName& node, const ResetCase& open, Timers& timers);

  void escalate_failed_stop(const View& view, Draft& draft, const NodeName& node);

  std::map<NodeName, Timers> timers_;
  std::map<NodeName, Instant> escalated_at_;
};

// For a failover whose owner has not resigned: what it must still wait for, as in "waiting for".
std::optional<std::string> await_owners_reset(const View& view, Draft& draft, const Stopwatch& phase);

// How long that can take.
Duration owners_reset_limit(const View& view);

// Whether so many voters hold the case that a new run of that node's agent cannot get a lease.
bool is_case_known(const View& view, const NodeName& node, const ResetCase& open);

Reply carry_out(const View& view, Draft& draft, RequestId id, const command::ResetNode& command);
Reply carry_out(const View& view, Draft& draft, const command::DisableNode& command);

}  // namespace efm::core
