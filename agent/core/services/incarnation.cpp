#include "core/services/incarnation.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/services/recovery.h"

namespace efm::core {
namespace {

bool means_running(int code) {
  return code == ocf::success || code == ocf::degraded || code == ocf::degraded_promoted;
}

// The agent gave up before it looked at the resource.
bool means_refusal(int code) {
  return code == ocf::bad_arguments || code == ocf::not_installed || code == ocf::not_configured;
}

}  // namespace

Incarnation::Incarnation(Shared<Group> group, unsigned number, bool is_absent)
    : group_{std::move(group)},
      holding_{
          .group = group_->name, .incarnation = number, .progress = is_absent ? Progress::stopped : Progress::probing},
      parts_(group_->resources.size(), Part{is_absent ? Trace::absent : Trace::unknown}) {}

void Incarnation::redefine(const Shared<Group>& group) {
  if (&*group != &*group_ && runs_alike(*group_, *group)) {
    group_ = group;
  }
}

bool Incarnation::may_be_using(const Resource& resource) const {
  for (std::size_t index = 0; holding_.order != 0 && index < parts_.size(); ++index) {
    if (parts_[index].trace != Trace::absent && identity(group_->resources[index]) == identity(resource)) {
      return true;
    }
  }
  return false;
}

void Incarnation::note_out_of_restarts() {
  if (holding_.fault) {
    holding_.fault->out_of_restarts = true;
  }
}

Incarnation::Goal Incarnation::find_goal(const Instructions& instructions) const {
  const Assignment* assignment = instructions.assignment;
  if (assignment == nullptr) {
    // What was taken away while this node was not listening may be running elsewhere by now.
    return holding_.order == 0 ? Goal::leave_alone : Goal::stop;
  }
  if (assignment->stage == Stage::failed) {
    return Goal::leave_alone;
  }
  if (instructions.must_stop && !assignment->waived) {
    return Goal::stop;
  }
  if (assignment->stage == Stage::stopping) {
    return awaits_notice(*instructions.state, holding_.incarnation, Subject::stop) ? Goal::hold : Goal::stop;
  }
  const bool may_begin =
      assignment->stage == Stage::starting && !awaits_notice(*instructions.state, holding_.incarnation, Subject::start);
  return may_begin || (is_restarting_alone_ && is_active(*assignment)) ? Goal::start : Goal::hold;
}

// The answer to an earlier order must never pass for the answer to this one.
void Incarnation::accept_order(const Assignment& assignment) {
  holding_.order = assignment.order;
  const bool is_dbas_order = std::exchange(is_recorded_as_failed_, false);
  if (assignment.stage == Stage::stopping && holding_.progress == Progress::stop_failed && is_dbas_order) {
    // The DBA may have stopped it by hand since. Any other order gets the failure for an answer.
    is_retrying_stop_ = true;
    begin(Progress::probing);
  } else if (assignment.stage == Stage::starting && holding_.progress == Progress::stopped) {
    begin(Progress::starting);
  }
}

// Half of the voters keep a lease but cannot change the record. A restart in place needs no change.
void Incarnation::restart_if_alone(const Instructions& instructions, Goal goal) {
  const Progress progress = holding_.progress;
  if (goal == Goal::stop || (progress != Progress::stopping && progress != Progress::starting)) {
    is_restarting_alone_ = false;
  }
  if (progress == Progress::failed && goal != Goal::stop && instructions.is_alone &&
      is_active(*instructions.assignment) && !instructions.assignment->waived &&
      remedy_for(*group_, holding_.fault.value_or(Fault{})) == Remedy::restart) {
    is_restarting_alone_ = true;
    begin(Progress::stopping);
  }
}

void Incarnation::begin(Progress progress) {
  holding_.progress = progress;
  holding_.fault.reset();
  notices_.clear();
  has_met_siblings_ = false;
  for (Part& part : parts_) {
    part.done = false;
  }
}

ResourceAction Incarnation::call(Verb verb, std::size_t part) {
  call_ = Call{verb, part};
  return {.verb = verb, .group = group_, .resource_index = part, .incarnation = holding_.incarnation};
}

std::optional<ResourceAction> Incarnation::decide(const Instructions& instructions, const Now& now) {
  const Goal goal = find_goal(instructions);
  const bool is_urgent = goal == Goal::stop && (instructions.must_stop || instructions.assignment == nullptr);
  const Progress progress = holding_.progress;
  const bool has_stop_begun =
      progress == Progress::stopping || progress == Progress::stopped || progress == Progress::stop_failed;
  if (goal == Goal::stop && !has_stop_begun && (is_urgent || progress != Progress::probing)) {
    begin(Progress::stopping);
    if (call_) {
      call_->cancelled = true;
    }
  }
  if (instructions.assignment != nullptr && instructions.assignment->order != holding_.order) {
    accept_order(*instructions.assignment);
    return decide(instructions, now);
  }
  is_recorded_as_failed_ = instructions.assignment != nullptr && instructions.assignment->stage == Stage::failed;
  restart_if_alone(instructions, goal);
  if (call_) {
    return std::nullopt;
  }

  if (holding_.progress == Progress::probing) {
    if (auto action = go_on_probing(instructions); action || holding_.progress == Progress::probing) {
      return action;
    }
  }
  if (holding_.progress == Progress::found || holding_.progress == Progress::unclean) {
    judge_findings(instructions, goal);
  }
  if (holding_.progress == Progress::starting && goal == Goal::start) {
    if (auto action = go_on_starting(instructions)) {
      return action;
    }
  }
  if (holding_.progress == Progress::stopping) {
    auto action = go_on_stopping(instructions);
    if (holding_.progress != Progress::stopped || !is_restarting_alone_) {
      return action;
    }
    begin(Progress::starting);
    return decide(instructions, now);
  }
  if (holding_.progress == Progress::running && goal != Goal::leave_alone) {
    return go_on_running(instructions, now);
  }
  return std::nullopt;
}

std::optional<ResourceAction> Incarnation::go_on_probing(const Instructions& instructions) {
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    if (holding_.order == 0 && group_->resources[index].shared) {
      parts_[index] = {Trace::absent, true};
    }
    if (!parts_[index].done) {
      return instructions.may_check ? std::optional{call(Verb::probe, index)} : std::nullopt;
    }
  }
  const auto has = [&](Trace trace) { return std::ranges::count(parts_, trace, &Part::trace) > 0; };
  if (has(Trace::unknown)) {
    holding_.progress = Progress::unclean;
  } else {
    holding_.progress = has(Trace::running) || holding_.order != 0 ? Progress::found : Progress::stopped;
  }
  return std::nullopt;
}

void Incarnation::judge_findings(const Instructions& instructions, Goal goal) {
  if (goal == Goal::leave_alone) {
    return;
  }
  const bool is_whole = std::ranges::all_of(parts_, [](const Part& part) { return part.trace == Trace::running; });
  const Assignment* assignment = instructions.assignment;
  if (goal != Goal::stop && assignment->stage == Stage::starting) {
    begin(Progress::starting);
  } else if (goal != Goal::stop && is_whole) {
    holding_.progress = Progress::running;
  } else if (goal == Goal::stop || !assignment->waived) {
    // What is not whole, after a boot say, is started afresh by the coordinator, in its turn.
    begin(Progress::stopping);
  }
}

std::optional<ResourceAction> Incarnation::go_on_starting(const Instructions& instructions) {
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    if (!parts_[index].done) {
      if (!instructions.may_start) {
        return std::nullopt;
      }
      parts_[index].trace = Trace::unknown;
      return call(Verb::start, index);
    }
  }
  if (!std::exchange(has_met_siblings_, true)) {
    for (const Assignment& sibling : instructions.state->assignments) {
      if (takes_notices(sibling)) {
        queue_notice({0, Moment::post, Subject::start, sibling.incarnation, sibling.node}, *instructions.state);
      }
    }
  }
  if (notices_.empty()) {
    holding_.progress = Progress::running;
  }
  return next_notice();
}

// It goes on past a failure, so that as little as possible is left.
std::optional<ResourceAction> Incarnation::go_on_stopping(const Instructions& instructions) {
  for (const std::size_t index : group_->stop_order) {
    Part& part = parts_.at(index);
    if (part.done || part.trace == Trace::absent) {
      continue;
    }
    // A script is told which service it is called for, and keeps its own count.
    const Resource& resource = group_->resources[index];
    if (!resource.shared || resource.standard == Standard::lsb || !instructions.is_needed_elsewhere(resource)) {
      return call(Verb::stop, index);
    }
    part.trace = Trace::absent;
  }
  is_retrying_stop_ = false;
  holding_.progress = holding_.fault ? Progress::stop_failed : Progress::stopped;
  return std::nullopt;
}

std::optional<ResourceAction> Incarnation::go_on_running(const Instructions& instructions, const Now& now) {
  if (notices_.empty() && takes_notices(*instructions.assignment)) {
    holding_.noticed = queued_notices_;
    for (const Notice& notice : instructions.state->notices) {
      if (notice.version > holding_.noticed) {
        queue_notice(notice, *instructions.state);
        queued_notices_ = notice.version;
      }
    }
  }
  if (!notices_.empty()) {
    return next_notice();
  }
  holding_.noticed = queued_notices_;
  for (std::size_t index = 0; !instructions.assignment->waived && index < parts_.size(); ++index) {
    const Duration interval = group_->resources[index].monitor_interval;
    if (interval > Duration::zero() && now.has_reached(parts_[index].checked_at + interval) && instructions.may_check) {
      return call(Verb::monitor, index);
    }
  }
  return std::nullopt;
}

void Incarnation::queue_notice(const Notice& notice, const GroupRecord& state) {
  if (notice.incarnation == holding_.incarnation || !wants_notices(*group_)) {
    return;
  }
  std::vector<Sibling> active;
  for (const Assignment& sibling : state.assignments) {
    if (takes_notices(sibling) && sibling.incarnation != notice.incarnation) {
      active.push_back({sibling.incarnation, sibling.node});
    }
  }
  if (notice.subject != Subject::start) {
    active.push_back({notice.incarnation, notice.node});
  }
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    if (group_->resources[index].wants_notices) {
      notices_.push_back({Verb::notify, group_, index, holding_.incarnation, notice, active});
    }
  }
}

std::optional<ResourceAction> Incarnation::next_notice() {
  if (notices_.empty()) {
    return std::nullopt;
  }
  ResourceAction action = std::move(notices_.front());
  notices_.pop_front();
  call_ = Call{Verb::notify, action.resource_index};
  return action;
}

void Incarnation::fail(const Call& call, const ActionResult& result) {
  if (!holding_.fault) {
    holding_.fault = Fault{call.verb, result.code,
                           fmt::format("The {} of {} failed: {}", to_string(call.verb),
                                       label(group_->resources[call.part]), result.detail)};
  }
  if (call.verb != Verb::stop) {
    holding_.progress = Progress::failed;
  }
}

void Incarnation::on_result(const ActionResult& result, Instant now) {
  const std::optional<Call> ended = std::exchange(call_, std::nullopt);
  // A notice is no question, so no answer to it changes anything.
  if (!ended || ended->cancelled || ended->verb == Verb::notify) {
    return;
  }
  Part& part = parts_.at(ended->part);
  part.done = true;
  part.checked_at = now;
  const int code = result.code;
  if (ended->verb == Verb::probe) {
    // From a resource that this node may have started, a refusal can be the sign of a broken disk.
    const bool is_absent =
        code == ocf::not_running || (means_refusal(code) && (holding_.order == 0 || is_retrying_stop_));
    part.trace = is_absent ? Trace::absent : (means_running(code) ? Trace::running : Trace::unknown);
  } else if (ended->verb == Verb::stop) {
    if (code == ocf::success || code == ocf::not_running || (means_refusal(code) && part.trace == Trace::refused)) {
      part.trace = Trace::absent;
    } else {
      fail(*ended, result);
    }
  } else if (means_running(code) || (ended->verb == Verb::monitor && code == ocf::unimplemented)) {
    part.trace = Trace::running;
  } else {
    part.trace = ended->verb == Verb::start && means_refusal(code) ? Trace::refused : Trace::unknown;
    fail(*ended, result);
  }
}

}  // namespace efm::core
