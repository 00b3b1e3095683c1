// The Raft leader's part: it turns the record and the gossip into the next record.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/primary/planned/planned_coordinator.h"
#include "core/primary/role/failback.h"
#include "core/reset/reset_coordinator.h"
#include "core/services/group_coordinator.h"

namespace efm::core {

// It keeps nothing that a successor needs: only stopwatches, and what it has yet to say.
class Coordinator {
 public:
  // Says what was held back until `record` was committed, if this coordinator proposed it.
  void on_record(const Record& record, Effects& effects);

  void decide(const View& view, Effects& effects);

  GroupCoordinator& groups() { return groups_; }
  const std::map<RequestId, Reply>& replies() const { return replies_; }
  const std::string& activity() const { return activity_; }

 private:
  Draft write_draft(const View& view);
  void obey_requests(const View& view, Draft& draft);
  bool must_wait(const View& view, const ClusterCommand& command);
  void guard_primary(const View& view, Draft& draft);
  void decline_failover(const View& view, Draft& draft, const std::string& symptom, const Obstacle& obstacle);
  void compare_settings(const View& view, Effects& effects);
  void propose(const View& view, Effects& effects);
  void publish(const Draft& draft, Effects& effects);

  // Raft drops a proposal without a word, and any one of those made on the present record may yet be committed.
  std::vector<Draft> proposals_;
  std::optional<Instant> propose_at_;  // None while the latest is not to be sent again.
  Instant drafted_at_ = Instant::min();
  Instant transferred_at_ = Instant::min();

  Version timed_phase_ = 0;
  Stopwatch phase_;
  Stopwatch since_cancellation_;
  Stopwatch without_successor_;
  Stopwatch unpausing_;
  Stopwatch obstructed_;
  Stopwatch since_announcement_;

  PlannedCoordinator planned_;
  FailbackTimer failback_;
  GroupCoordinator groups_;
  ResetCoordinator resets_;
  std::map<RequestId, Reply> replies_;
  std::string activity_;
  std::vector<std::string> announced_differences_;
};

}  // namespace efm::core
