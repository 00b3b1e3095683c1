// An agent's care of its own database: it keeps track of what the server does, and starts the tasks that are due.
#pragma once

#include <deque>
#include <optional>
#include <tuple>

#include "core/cluster/lease.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/model/snapshot.h"
#include "core/primary/local/duty.h"
#include "core/primary/local/history_watch.h"
#include "core/primary/local/local_state.h"
#include "core/primary/local/notifier.h"

namespace efm::core {

// Between two runs of one task, should the first not have had its effect.
constexpr Duration shortest_pause{100};

class LocalDatabase {
 public:
  // `starts_stopped_server`: the host has booted, or the server was stopped with the cluster or for a restart.
  LocalDatabase(const Settings& settings, Memory memory, bool starts_stopped_server);

  void on_database(const Database& database, Instant began);
  void on_vip(bool held) { holds_vip_ = held; }
  void on_guard(bool is_enforcing) { local_.is_guarded = is_enforcing; }
  void allow_shutdown(bool is_allowed) { local_.may_shut_down = is_allowed; }
  void allow_suspension(bool is_allowed) { may_suspend_ = is_allowed; }
  void hold_start_back(bool is_held) { is_start_held_back_ = is_held; }
  void on_progress(std::string detail, std::uint64_t bytes_done, std::uint64_t bytes_total);
  void on_wal_saved(const std::string& detail, Effects& effects) {
    notifier_.note_saved_wal(settings_.self, detail, effects);
  }

  // The observation that followed the task must be given to on_database first.
  void on_fence_result(const TaskResult& result, Instant now, Effects& effects);
  void on_control_result(const TaskResult& result, Instant now, Effects& effects);

  // The reply comes from a later round: a DBA who has just started the server expects it to be seen.
  void ask_to_resume(RequestId id, Instant now, Effects& effects);
  Reply create_standby(const View& view, RequestId id, const command::CreateStandby& command, Effects& effects);

  void decide(const View& view, LeaseStatus lease, Effects& effects);

  // Fills in what the report says of the database. `record` is null before the agent has joined.
  void describe(const Record* record, Report& report) const;

  const LocalState& local() const { return local_; }
  const std::optional<Rebuild>& rebuild() const { return rebuild_; }
  bool is_fencing() const { return fence_.has_value(); }
  bool is_changing_server() const { return fence_ || (duty_ && stops_or_starts(duty_->task)); }

 private:
  struct RunningFence {
    Task task;  // Fence, Suspend or Wake.
    FenceCause cause{};
    Epoch revocation{};
    bool is_proof = false;  // No other task was under way, which could still have started the server.
    bool stops_writer = false;
    bool was_suspended = false;
    bool was_owner = false;
    NodeName owner;
  };

  struct ResumeRequest {
    RequestId id{};
    Instant asked_at;
  };

  void follow_role(const View& view);
  void follow_planned_work(const View& view);
  void judge(const View& view, Right right);
  void judge_start(const View& view, Right right);
  void fence(const View& view, FenceCause cause, Effects& effects);
  bool can_suspend() const;
  void wake(const View& view, Instant not_after, Effects& effects);
  void note_kill(const RunningFence& fence, Effects& effects);
  void control(const View& view, LeaseStatus lease, Effects& effects);
  void start(Duty duty, Instant not_after, Effects& effects);
  void note_outcome(const Duty& duty, const TaskResult& result, Effects& effects);
  void order_vip(const View& view, LeaseStatus lease, Effects& effects);
  void report_step(const View& view);
  void obey_requests(const View& view, Effects& effects);
  void consider_resuming(const View& view, Effects& effects);
  Reply resume(const View& view, RequestId id, bool by_itself, Effects& effects);
  Reply start_on_request(const View& view, RequestId id, Task task, Effects& effects);
  bool is_expected_to_start() const;
  bool can_start() const;

  const Settings& settings_;
  LocalState local_;
  Memory remembered_;
  bool starts_stopped_server_;
  bool is_start_held_back_ = false;
  bool is_start_planned_ = false;
  Instant observed_at_ = Instant::min();
  Health health_;
  Condition condition_ = Condition::doubtful;
  DatabaseNotifier notifier_;
  PromotionWatch promotions_;
  ForkWatch forks_;
  std::optional<Obstacle> start_obstacle_;
  Stopwatch listening_;
  Stopwatch start_due_;
  bool is_behind_ = false;
  std::string start_failure_;  // Since the server last ran.
  std::string standby_start_failure_;

  std::optional<RunningFence> fence_;
  Instant fenced_at_ = Instant::min();
  Instant woken_at_ = Instant::min();
  bool may_suspend_ = false;
  Stopwatch without_lease_;
  std::optional<Duty> duty_;
  bool is_duty_cancelled_ = false;

  // A task that fails is tried again after a pause that grows, until the circumstances change.
  unsigned failures_ = 0;
  Instant retry_at_ = Instant::min();
  std::tuple<Epoch, bool, bool, bool> retry_conditions_;

  Instant repeat_step_at_ = Instant::min();
  StepResult finished_step_;
  StepResult reported_step_;
  std::optional<Rebuild> rebuild_;
  RequestId standing_order_{};
  RequestId obeyed_request_{};
  std::optional<ResumeRequest> resume_request_;
  bool is_idle_since_start_ = true;
  Stopwatch idle_;
  Stopwatch crashed_;
  Stopwatch not_streaming_;
  std::deque<Instant> restarts_;         // Of a crashed primary that nobody has replaced.
  std::deque<Instant> futile_restarts_;  // Of one that was killed since it ran and did not work.
  bool has_failed_alive_ = false;
  bool has_warned_of_rebuild_ = false;

  bool holds_vip_;
  std::optional<VipOrder> vip_order_;
};

}  // namespace efm::core
