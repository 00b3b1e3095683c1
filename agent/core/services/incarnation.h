// One incarnation on this node: which of its resources to call next, and what their answers add up to.
#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "core/base/now.h"
#include "core/model/group_record.h"
#include "core/model/group_report.h"

namespace efm::core {

struct Instructions {
  const GroupRecord* state = nullptr;      // Null if the record no longer has the group.
  const Assignment* assignment = nullptr;  // Null if it is not assigned to this node.
  bool must_stop = false;                  // The lease has lapsed, or the agent is about to exit.
  bool may_start = false;
  bool may_check = false;
  bool is_alone = false;  // No majority is heard, so no order can come.
  // Whether another group on this node still needs a resource that the two share.
  const std::function<bool(const Resource&)>& is_needed_elsewhere;
  // Whether another group on this node is starting or stopping such a resource right now.
  const std::function<bool(const Resource&)>& is_busy_elsewhere;
  Shared<Group> successor;  // The next definition, while the one in force is being trimmed.
};

class Incarnation {
 public:
  // Unless it is known to be absent, it begins with a probe.
  Incarnation(Shared<Group> group, unsigned number, bool is_absent);

  // New timeouts and the like count at once. Other resources do as soon as those that they replace have stopped.
  void redefine(const Shared<Group>& group);

  // At most one action is under way at a time.
  std::optional<ResourceAction> decide(const Instructions& instructions, const Now& now);
  void on_result(const ActionResult& result, Instant now);

  // Whether the action under way is no longer wanted. Its result still comes.
  bool is_cancelled() const { return call_ && call_->cancelled; }
  bool may_be_using(const Resource& resource) const;

  const Group& group() const { return *group_; }
  const Holding& holding() const { return holding_; }
  void note_out_of_restarts();

 private:
  enum class Goal { leave_alone, hold, start, stop };

  enum class Trace {
    absent,
    running,
    unknown,
    refused,   // Its agent would not even try to start it here.
    baseless,  // A probe could not tell, and what it rests on is absent. Its stop is tried, and may well fail.
  };

  struct Part {
    Trace trace = Trace::absent;
    bool done = false;        // In the present probe, start or stop.
    bool needs_stop = false;  // It does not survive an edit.
    bool needs_reload = false;
    Instant found_at;
    std::vector<Instant> checked_at;  // By the check's number. `found_at` stands for those that are missing.
  };

  struct Call {
    Verb verb{};
    std::size_t part = 0;
    std::size_t check = 0;
    bool cancelled = false;
  };

  Goal find_goal(const Instructions& instructions) const;
  void accept_order(const Assignment& assignment);
  void restart_if_alone(const Instructions& instructions, Goal goal);
  void begin(Progress progress);
  ResourceAction call(Verb verb, std::size_t part, std::size_t check = 0);
  std::optional<ResourceAction> call_start(std::size_t part, const Instructions& instructions);
  std::optional<ResourceAction> call_stop(std::size_t part, const Instructions& instructions);
  void fail(const Call& call, const ActionResult& result);
  void on_probed(std::size_t index, int code);
  void on_stopped(const Call& call, const ActionResult& result);
  void on_reloaded(std::size_t index, int code);
  bool is_worth_probing(std::size_t index) const;

  std::optional<ResourceAction> go_on_probing(const Instructions& instructions);
  void judge_findings(const Instructions& instructions, Goal goal);
  std::optional<ResourceAction> go_on_starting(const Instructions& instructions);
  std::optional<ResourceAction> go_on_stopping(const Instructions& instructions);
  std::optional<ResourceAction> go_on_running(const Instructions& instructions, const Now& now);
  std::optional<ResourceAction> go_on_editing(const Instructions& instructions);
  void mark_casualties(const Group& successor);
  void take_on_pending();
  std::optional<ResourceAction> next_check(const Now& now);
  void queue_notice(const Notice& notice, const GroupRecord& state);
  std::optional<ResourceAction> next_notice();

  Shared<Group> group_;
  Shared<Group> pending_;  // The definition in force, while `parts_` are still those of an earlier one.
  Holding holding_;
  std::vector<Part> parts_;  // One for each resource.
  std::optional<Call> call_;
  std::deque<ResourceAction> notices_;
  Version queued_notices_ = 0;
  bool was_given_ = false;  // It has been assigned to this node, other than as a stray.
  bool has_met_siblings_ = false;
  bool is_recorded_as_failed_ = false;
  bool is_retrying_stop_ = false;
  bool is_restarting_alone_ = false;
};

}  // namespace efm::core
