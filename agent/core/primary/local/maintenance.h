// The chores that no failover waits for: replication slots, and the number of synchronous standbys.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/primary/local/local_state.h"
#include "core/primary/synchronous/applier.h"

namespace efm::core {

// The slots that this node should keep, so that any member can follow it after a promotion.
task::KeepSlots plan_slots(const View& view);

// The number of acknowledgements that the reconfigure.* settings call for, with `available` standbys keeping up.
std::size_t wanted_acknowledgements(const Settings& settings, std::size_t present, std::size_t available);

class Maintenance {
 public:
  void on_result(const TaskResult& result, const Settings& settings, Effects& effects);
  void decide(const View& view, const LocalState& local, Effects& effects);

  // A weaker commit rule is recorded before it is put in force.
  std::optional<std::size_t> requested_acknowledgements() const { return requested_; }
  const SynchronousReport& synchronous_report() const { return applier_.report(); }

 private:
  void keep_slots(const View& view, const LocalState& local, Effects& effects);
  void adjust_acknowledgements(const View& view, const Database& database, Effects& effects);
  std::size_t count_standbys_keeping_up(const CommitRule& rule, const Database& database);
  void start(Task task, Effects& effects);

  std::optional<Task> running_;
  SynchronousApplier applier_;

  Instant slots_kept_at_ = Instant::min();
  NodeSet slot_members_;
  bool has_dropped_slots_ = false;
  std::string slot_trouble_;

  Instant counted_at_ = Instant::min();
  Lsn counted_position_{};
  std::map<std::string, Lsn> counted_senders_;
  std::optional<std::size_t> last_available_;
  std::optional<std::size_t> wanted_;
  std::optional<std::size_t> requested_;
  std::string setting_before_;
  bool was_blocked_ = false;
};

}  // namespace efm::core
