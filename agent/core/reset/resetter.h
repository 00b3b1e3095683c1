// Every agent's own part in resets: it runs the ones that it is given, checks its lines, takes part in a tie, and says
// when its watchdog is fed.
#pragma once

#include <map>

#include "core/cluster/gossip.h"
#include "core/cluster/lease.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/model/snapshot.h"
#include "core/reset/device_checker.h"
#include "core/reset/first_tie.h"
#include "core/reset/tie.h"

namespace efm::core {

class Resetter {
 public:
  Resetter(RunId run, Instant started_at, bool host_has_booted, ResetPlan founding_plan, FailoverCheck can_fail_over);

  void on_reset_result(const NodeName& node, const DeviceResult& result);
  void on_watchdog(Duration timeout) { watchdog_ = timeout; }
  DeviceChecker& device_checker() { return device_checker_; }
  Tie& tie() { return tie_; }

  // `own` is part of this node's report in the view.
  void decide(const View& view, const Gossip& gossip, ResetReport& own, Effects& effects);

  // The same for an agent without a record. Returns whether its half has won a tie, and may found the cluster.
  bool decide_before_founding(const Settings& settings, const Now& now, const Gossip& gossip, Report& own,
                              Effects& effects);

  // `can_write` is whether the local database may be taking writes, or is about to.
  void tend_watchdog(const View& view, LeaseStatus lease, bool can_write, ResetReport& own, Effects& effects);

 private:
  struct Job {
    ResetOrder order;
    ResetMethod method;
    std::optional<DeviceResult> result;
  };

  void keep_watch(const View& view, const Gossip& gossip, ResetReport& own, Effects& effects);
  NodeSet find_spared(const View& view, const Gossip& gossip) const;
  void collect_results(const View& view, ResetReport& own, Effects& effects);
  void obey(const View& view, const NodeName& node, const ResetOrder& order, RunId run, const ResetReport& own,
            Effects& effects);

  Instant started_at_;
  bool host_has_booted_;
  DeviceChecker device_checker_;
  Tie tie_;
  ResetPlan founding_plan_;
  FirstTie first_tie_;
  std::map<NodeName, Job> jobs_;
  Duration watchdog_{};
  bool guards_database_ = false;
};

// Adds what a half is doing, and what is amiss with the devices.
void describe_resets(const View& view, Snapshot& snapshot);

}  // namespace efm::core
