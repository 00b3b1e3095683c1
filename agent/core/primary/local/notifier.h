// Tells the DBA, the hooks and the load balancer how the local database fares: once for each change.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/primary/local/duty.h"
#include "core/primary/local/local_state.h"

namespace efm::core {

class DatabaseNotifier {
 public:
  void decide(const View& view, const LocalState& local, Condition condition, bool is_fencing, Effects& effects);

  // `start_obstacle` is the owner's.
  void explain_wait(const View& view, const LocalState& local, const std::optional<Obstacle>& start_obstacle,
                    Effects& effects);
  const std::string& hindrance() const { return hindrance_; }

  void note_start(const View& view, const LocalState& local, Effects& effects);
  void note_fence_begun(FenceCause cause, Effects& effects);
  void note_fence(const NodeName& self, const Task& task, bool is_done, const std::string& detail, Effects& effects);
  void note_saved_wal(const NodeName& self, const std::string& detail, Effects& effects);

  // Whether the other agents have confirmed that the database has failed, and it has not come back since.
  bool has_failed() const { return has_failed_; }

 private:
  void confirm_failure(const View& view, const LocalState& local, Condition condition, Effects& effects);
  void warn(const View& view, const LocalState& local, Condition condition, Effects& effects);
  void steer_traffic(const View& view, const LocalState& local, Condition condition, Effects& effects);

  bool has_failed_ = false;
  bool reported_failure_ = false;
  bool was_unreachable_ = false;
  Stopwatch failure_hook_due_;

  bool was_foreign_ = false;
  bool was_refused_ = false;
  bool was_left_isolated_ = false;
  std::optional<FenceCause> last_fence_cause_;
  std::string last_fence_detail_;
  std::string last_saved_wal_;
  std::string hindrance_;
  std::optional<Obstacle::Kind> hindrance_kind_;
  Stopwatch hindered_;
  std::uint64_t last_forgotten_ = 0;
  std::optional<bool> serving_as_primary_;  // None while the node is detached from the load balancer.
};

}  // namespace efm::core
