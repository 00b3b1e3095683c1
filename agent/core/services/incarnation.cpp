#include "core/services/incarnation.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/services/recovery.h"
#include "core/services/resource_tree.h"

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
  if (&*group == &*group_ || runs_alike(*group_, *group)) {
    group_ = group;
    pending_ = {};
  } else {
    pending_ = group;
  }
}

bool Incarnation::may_be_using(const Resource& resource) const {
  for (std::size_t index = 0; was_given_ && index < parts_.size(); ++index) {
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
  was_given_ = was_given_ || !assignment.stray;
  holding_.only_suspected = holding_.only_suspected && !was_given_;
  const bool is_dbas_order = std::exchange(is_recorded_as_failed_, false);
  if (assignment.stage == Stage::stopping && holding_.progress == Progress::stop_failed && is_dbas_order) {
    // The DBA may have stopped it by hand since. Any other order gets the failure for an answer.
    is_retrying_stop_ = true;
    begin(Progress::probing);
  } else if (assignment.stage == Stage::starting && holding_.progress == Progress::stopped) {
    begin(Progress::starting);
  }
}

// Half of the voters keep a lease but cannot change the record. A restart in place needs no change,
// except in the middle of an edit, which may have given a resource to another group.
void Incarnation::restart_if_alone(const Instructions& instructions, Goal goal) {
  const Progress progress = holding_.progress;
  if (goal == Goal::stop || (progress != Progress::stopping && progress != Progress::starting)) {
    is_restarting_alone_ = false;
  }
  if (progress == Progress::failed && goal != Goal::stop && instructions.is_alone &&
      is_active(*instructions.assignment) && !instructions.assignment->waived &&
      instructions.state->edit_step == EditStep::none &&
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

ResourceAction Incarnation::call(Verb verb, std::size_t part, std::size_t check) {
  call_ = Call{verb, part, check};
  return {.verb = verb,
          .group = group_,
          .resource_index = part,
          .incarnation = holding_.incarnation,
          .check_number = check};
}

// Gives nothing while it has to wait.
std::optional<ResourceAction> Incarnation::call_start(std::size_t part, const Instructions& instructions) {
  const Resource& resource = group_->resources[part];
  // Two starts at once would each find it absent, and mount a file system twice.
  const bool takes_turns = resource.shared && resource.standard != Standard::lsb;
  if (!instructions.may_start || (takes_turns && instructions.is_busy_elsewhere(resource))) {
    return std::nullopt;
  }
  parts_[part] = {Trace::unknown};
  return call(Verb::start, part);
}

// Gives nothing if there is nothing to stop.
std::optional<ResourceAction> Incarnation::call_stop(std::size_t part, const Instructions& instructions) {
  const Resource& resource = group_->resources.at(part);
  // A script is told which service it is called for, and keeps its own count.
  if (parts_[part].trace == Trace::absent || resource.stays ||
      (resource.shared && resource.standard != Standard::lsb && instructions.is_needed_elsewhere(resource))) {
    parts_[part].trace = Trace::absent;
    return std::nullopt;
  }
  return call(Verb::stop, part);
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

  if (pending_ && std::ranges::all_of(parts_, [](const Part& part) { return part.trace == Trace::absent; })) {
    take_on_pending();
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

std::optional<ResourceAction> Incarnation::go_on_starting(const Instructions& instructions) {
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    if (!parts_[index].done) {
      return call_start(index, instructions);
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
    if (auto action = parts_.at(index).done ? std::nullopt : call_stop(index, instructions)) {
      return action;
    }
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
  if (instructions.assignment->waived) {
    return std::nullopt;
  }
  if (auto action = is_active(*instructions.assignment) ? go_on_editing(instructions) : std::nullopt) {
    return action;
  }
  return instructions.may_check ? next_check(now) : std::nullopt;
}

std::optional<ResourceAction> Incarnation::next_check(const Now& now) {
  for (std::size_t index = 0; index < parts_.size(); ++index) {
    const Resource& resource = group_->resources[index];
    Part& part = parts_[index];
    part.checked_at.resize(resource.deep_checks.size() + 1, part.found_at);
    for (std::size_t number = 0; part.trace == Trace::running && number < part.checked_at.size(); ++number) {
      const Duration interval = check_of(resource, number).interval;
      if (interval > Duration::zero() && now.has_reached(part.checked_at[number] + interval)) {
        return call(Verb::monitor, index, number);
      }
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

void Incarnation::on_probed(std::size_t index, int code) {
  bool lacks_base = false;
  for (std::size_t lower = 0; lower < index; ++lower) {
    lacks_base = lacks_base || (parts_[lower].trace == Trace::absent && rests_on(*group_, index, lower));
  }
  // From a resource that this node may have started, a refusal can be the sign of a broken disk.
  const bool is_absent = code == ocf::not_running || (means_refusal(code) && (!was_given_ || is_retrying_stop_));
  Trace& trace = parts_[index].trace;
  if (means_running(code)) {
    trace = Trace::running;
  } else if (is_absent || (lacks_base && !was_given_)) {
    trace = Trace::absent;
  } else {
    trace = lacks_base ? Trace::baseless : Trace::unknown;
  }
}

void Incarnation::on_stopped(const Call& call, const ActionResult& result) {
  Part& part = parts_[call.part];
  if (result.code == ocf::success || result.code == ocf::not_running || part.trace == Trace::baseless ||
      (means_refusal(result.code) && part.trace == Trace::refused)) {
    part.trace = Trace::absent;
    return;
  }
  // A stop that fails in an edit is a failed stop of the group.
  if (holding_.progress == Progress::running) {
    begin(Progress::stopping);
    part.done = true;
  }
  fail(call, result);
}

// A reload that fails is made up for by a restart.
void Incarnation::on_reloaded(std::size_t index, int code) {
  parts_[index].needs_reload = false;
  for (std::size_t upper = index; !means_running(code) && upper < parts_.size(); ++upper) {
    parts_[upper].needs_stop = parts_[upper].needs_stop || upper == index || rests_on(*group_, upper, index);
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
  if (ended->verb == Verb::monitor) {
    part.checked_at.at(ended->check) = now;
  } else {
    part.found_at = now;
    part.checked_at.clear();
  }
  const int code = result.code;
  if (ended->verb == Verb::probe) {
    on_probed(ended->part, code);
  } else if (ended->verb == Verb::stop) {
    on_stopped(*ended, result);
  } else if (ended->verb == Verb::reload) {
    on_reloaded(ended->part, code);
  } else if (means_running(code) || (ended->verb == Verb::monitor && code == ocf::unimplemented)) {
    part.trace = Trace::running;
  } else {
    part.trace = ended->verb == Verb::start && means_refusal(code) ? Trace::refused : Trace::unknown;
    fail(*ended, result);
  }
}

}  // namespace efm::core
