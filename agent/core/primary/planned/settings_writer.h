// A node's part in efmctl db-set: it makes the trials that the record asks for, and writes what is recorded.
#pragma once

#include <optional>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/primary/local/local_state.h"

namespace efm::core {

class SettingsWriter {
 public:
  void on_result(const TaskResult& result, const Settings& settings, Instant now, Effects& effects);

  // `is_changing`: a task is stopping, starting or rebuilding the server.
  void decide(const View& view, const LocalState& local, bool is_changing, Effects& effects);

  // A standby that is down gets its settings first, since it may need them to follow the primary.
  bool holds_start_back() const { return holds_start_back_; }

  const PlannedReport& report() const { return report_; }

 private:
  struct Running {
    Version version = 0;  // Of the stage, for a trial. Otherwise of the latest setting.
    bool is_trial = false;
    bool is_late = false;  // No db-set waits for it.
  };

  void start(const View& view, Running running, ManagedSettings settings, Effects& effects);

  std::optional<Running> running_;
  Instant retry_at_ = Instant::min();
  bool holds_start_back_ = false;
  PlannedReport report_;
};

}  // namespace efm::core
