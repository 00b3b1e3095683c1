// A database node's part in managed synchronous replication: it carries out the coordinator's orders, and tells the
// coordinator which standbys keep up.
#pragma once

#include <map>
#include <optional>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/primary/local/local_state.h"

namespace efm::core {

class SynchronousApplier {
 public:
  // Returns the change that is due, if `may_start` one. Its result must be given to on_result().
  std::optional<task::SetSynchronousStandbys> decide(const View& view, const LocalState& local, bool may_start,
                                                     Effects& effects);
  void on_result(const TaskResult& result, const Settings& settings, Effects& effects);

  bool is_busy() const { return running_.has_value(); }
  const SynchronousReport& report() const { return report_; }

 private:
  struct Progress {
    Lsn flushed{};
    Lsn goal{};  // The primary's position when the standby was last seen to keep up.
    Instant kept_up_at;
  };

  void watch_standbys(const View& view, const Database& database);
  void warn(const View& view, const Database& database, Effects& effects);
  std::optional<task::SetSynchronousStandbys> change_as_owner(const View& view, const Database& database,
                                                              Effects& effects);

  SynchronousReport report_;
  std::map<NodeName, Progress> standbys_;
  Stopwatch watching_;
  bool was_blocked_ = false;

  std::optional<Version> running_;  // The order that the task under way carries out; 0 if it is none's.
  Version carried_out_ = 0;
  Instant next_try_ = Instant::min();
  bool has_failed_ = false;
};

}  // namespace efm::core
