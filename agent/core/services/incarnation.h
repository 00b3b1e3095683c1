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
};

class Incarnation {
 public:
  // Unless it is known to be absent, it begins with a probe.
  Incarnation(Shared<Group> group, unsigned number, bool is_absent);

  // Takes over new timeouts and the like.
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
    refused,  // Its agent would not even try to start it here.
  };

  struct Part {
    Trace trace = Trace::absent;
    bool done = false;  // In the present probe, start or stop.
    Instant checked_at;
  };

  struct Call {
    Verb verb{};
    std::size_t part = 0;
    bool cancelled = false;
  };

  Goal find_goal(const Instructions& instructions) const;
  void accept_order(const Assignment& assignment);
  void restart_if_alone(const Instructions& instructions, Goal goal);
  void begin(Progress progress);
  ResourceAction call(Verb verb, std::size_t part);
  void fail(const Call& call, const ActionResult& result);

  std::optional<ResourceAction> go_on_probing(const Instructions& instructions);
  void judge_findings(const Instructions& instructions, Goal goal);
  std::optional<ResourceAction> go_on_starting(const Instructions& instructions);
  std::optional<ResourceAction> go_on_stopping(const Instructions& instructions);
  std::optional<ResourceAction> go_on_running(const Instructions& instructions, const Now& now);
  void queue_notice(const Notice& notice, const GroupRecord& state);
  std::optional<ResourceAction> next_notice();

  Shared<Group> group_;
  Holding holding_;
  std::vector<Part> parts_;  // One for each resource.
  std::optional<Call> call_;
  std::deque<ResourceAction> notices_;
  Version queued_notices_ = 0;
  bool has_met_siblings_ = false;
  bool is_recorded_as_failed_ = false;
  bool is_retrying_stop_ = false;
  bool is_restarting_alone_ = false;
};

}  // namespace efm::core
