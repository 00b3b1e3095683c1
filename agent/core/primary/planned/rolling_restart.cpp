#include "core/primary/planned/rolling_restart.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/model/commit_rule.h"
#include "core/primary/planned/restart_plan.h"
#include "core/primary/planned/settings_change.h"
#include "core/primary/poolers/orders.h"
#include "core/primary/role/promote_command.h"

namespace efm::core {
namespace {

// In units of restart.connection.timeout. An agent bounds a stop or a start by its progress, and reports a failure.
constexpr int max_restart_timeouts = 10;

class RestartRules {
 public:
  RestartRules(const View& view, Draft& draft, Patience& patience)
      : view_{view},
        draft_{draft},
        patience_{patience},
        restart_{view.record.planned.restart.value()},
        owner_{view.record.primary.owner} {}

  void advance() {
    if (const auto cause = interruption()) {
      return give_up(*cause);
    }
    switch (restart_.stage) {
      case RestartStage::trying:
        return trying();
      case RestartStage::checking:
        return checking();
      case RestartStage::checkpointing:
        return checkpointing();
      case RestartStage::restarting:
        return restarting();
      case RestartStage::switching_over:
        return switching_over();
      case RestartStage::catching_up:
        return catching_up();
    }
  }

 private:
  std::optional<std::string> interruption() const {
    const Record& next = draft_.next;
    if (next.operation && next.operation->id != restart_.operation) {
      return fmt::format("A {} has begun. {}", to_string(next.operation->kind), next.operation->reason);
    }
    if (restart_.stage != RestartStage::switching_over && next.primary.epoch != restart_.epoch) {
      return "The primary has changed.";
    }
    if (restart_.is_called_off && restart_.stage <= RestartStage::checkpointing) {
      return "efmctl db-restart -cancel asked for it.";
    }
    return std::nullopt;
  }

  void trying() {
    const TrialOutcome trial = trial_outcome(view_);
    if (!trial.objection.empty()) {
      return give_up(trial.objection);
    }
    if (!trial.awaited.empty()) {
      return wait("Not every node has tried its settings.");
    }
    if (!are_checks_fresh()) {
      return;
    }
    const RestartPlan plan = plan_restart(view_, restart_.only_pending, restart_.in_place);
    if (!plan.objection.empty()) {
      return give_up(plan.objection);
    }
    if (plan.turns.empty()) {
      return end_work(view_, draft_, restart_.id, Ending::succeeded, to_string(plan.turns, owner_));
    }
    next().turns = plan.turns;
    enter(RestartStage::checking);
    note("planned", to_string(plan.turns, owner_));
  }

  void checking() {
    if (!are_checks_fresh()) {
      return;
    }
    if (const auto obstacle = obstacle_to_turn()) {
      return wait(*obstacle);
    }
    if (restart_.turns.front().by_switchover) {
      return begin_switchover();
    }
    if (node() == owner_) {
      order(RestartStage::checkpointing);
      return note("checkpointing", fmt::format("{} writes a checkpoint, so that it can stop quickly.", owner_));
    }
    order(RestartStage::restarting);
    next().was_listed = view_.record.primary.synchronous.listed.contains(node());
    draft_.next.planned.to_start.insert(node());
    note("restarting", fmt::format("The standby {} restarts.{}", node(),
                                   is_needed_for_commits() ? " Commits wait for it meanwhile." : ""));
  }

  std::optional<std::string> obstacle_to_turn() const {
    if (!is_owner_writable(view_) || view_.owner_report()->condition != Condition::healthy) {
      return fmt::format("The primary {} or its agent is not well.", owner_);
    }
    if (auto reason = why_not_restartable(view_, node())) {
      return reason;
    }
    if (node() != owner_ && why_not_following(view_, node())) {
      return std::nullopt;  // Nothing relies on it.
    }
    for (const NodeName& standby : standbys()) {
      if (auto reason = why_not_following(view_, standby)) {
        return reason;
      }
      if (auto reason = node() == owner_ ? limit_shortfall(view_, standby, false) : std::nullopt) {
        return reason;
      }
    }
    const SynchronousSet& synchronous = view_.record.primary.synchronous;
    if (!view_.consensus.settled || (synchronous.version != 0 && !synchronous.settled)) {
      return "The voters or the synchronous standbys are being changed.";
    }
    return std::nullopt;
  }

  bool is_needed_for_commits() const {
    const CommitRule rule = parse_commit_rule(view_.owner_report()->database.synchronous_standby_names);
    const std::string& name = view_.report_of(node())->database.application_name;
    const auto others = std::ranges::count_if(view_.owner_report()->database.senders, [&](const WalSender& sender) {
      return sender.application_name != name && counts_towards(rule, sender.application_name);
    });
    return static_cast<std::size_t>(others) < rule.count;
  }

  void begin_switchover() {
    const RequestId id{draft_.next.version};
    const Reply reply = obey_promote(view_, draft_, id, {.switchover = true}, "efmctl db-restart");
    if (!reply.ok) {
      return wait(reply.text.substr(0, reply.text.rfind("\nIf you know")));
    }
    next().operation = id;
    enter(RestartStage::switching_over);
    note("switching over", reply.text);
  }

  void checkpointing() {
    if (const auto failure = failure_in_stage(view_, owner_)) {
      return give_up(fmt::format("{} was not stopped, because {}.", owner_, *failure));
    }
    const Report* owner = view_.owner_report();
    if (owner == nullptr || owner->step.phase_version != view_.record.planned.stage_version) {
      return wait(fmt::format("{} has yet to write its checkpoint.", owner_));
    }
    if (const auto obstacle = obstacle_to_turn()) {
      return wait(*obstacle);
    }
    order(RestartStage::restarting);
    order_pause(view_, draft_);
    note("restarting", fmt::format("The primary {} restarts in place.", owner_));
  }

  void restarting() {
    const Report* report = view_.report_of(node());
    if (report == nullptr && node() == owner_) {
      return wait(fmt::format(
          "The agent on {} cannot be heard, and may have left the primary shut down. Start that agent, which starts "
          "the database. If you cannot, switch that host off, so that a standby can take over.",
          owner_));
    }
    if (report == nullptr || !is_owner_heard()) {
      return wait(fmt::format("The agent on {} cannot be heard.", report == nullptr ? node() : owner_));
    }
    if (const auto failure = failure_in_stage(view_, node())) {
      return give_up(fmt::format("{} could not stop cleanly: {}", node(), *failure));
    }
    const Database& database = report->database;
    const bool runs = node() == owner_ ? is_running_primary(database) : is_running_standby(database);
    if (runs && database.run != view_.record.planned.servers.at(node())) {
      return begin_catching_up();
    }
    if (report->planned && !report->planned->start_failure.empty()) {
      return give_up(report->planned->start_failure);
    }
    wait(fmt::format("{} has yet to run again.", node()), max_restart_timeouts * view_.settings.restart_timeout);
  }

  void switching_over() {
    const Operation* operation = find_operation(view_.record, restart_.operation);
    if (operation == nullptr || operation->ending == Ending::cancelled) {
      return give_up(
          fmt::format("The switchover was cancelled. {}", operation != nullptr ? operation->steps.back().detail : ""));
    }
    // The operation bounds itself.
    if (operation->ending == Ending::none) {
      return;
    }
    if (!is_owner_writable(view_)) {
      return wait(fmt::format("The new primary {} or its agent is not well.", owner_));
    }
    next().epoch = view_.record.primary.epoch;
    begin_catching_up();
  }

  void begin_catching_up() {
    next().position = view_.owner_report()->database.wal.received;
    enter(RestartStage::catching_up);
    note("catching up", was_primarys_turn() ? fmt::format("{} takes writes, and the standbys follow it.", owner_)
                                            : fmt::format("{} runs again.", node()));
  }

  // After the primary has lowered a limit, a standby can do so only once it has replayed the news.
  void catching_up() {
    for (const NodeName& standby : was_primarys_turn() ? standbys() : NodeSet{node()}) {
      const Report* report = view_.report_of(standby);
      const Database database = report != nullptr ? report->database : Database{};
      const std::string progress = to_string(database.wal.replayed);
      if (const auto reason = why_not_following(view_, standby)) {
        const bool is_starting = database.state == ServerState::starting;
        return wait(*reason, is_starting ? max_restart_timeouts * view_.settings.restart_timeout : Duration{},
                    progress);
      }
      if (!database.delayed && database.wal.replayed < restart_.position) {
        return wait(fmt::format("{} has yet to catch up.", standby), {}, progress);
      }
    }
    const SynchronousSet& synchronous = view_.record.primary.synchronous;
    if (synchronous.version != 0 &&
        ((restart_.was_listed && !synchronous.listed.contains(node())) || (is_last_turn() && !synchronous.settled))) {
      return wait(fmt::format("{} is not yet a synchronous standby again.", node()));
    }
    if (is_last_turn()) {
      return finish();
    }
    next().turns.erase(next().turns.begin());
    next().was_listed = false;
    enter(RestartStage::checking);
  }

  void finish() {
    std::string detail = fmt::format("The cluster is whole, and {} is the primary.", owner_);
    for (const std::string& sentence : pending_restarts(view_)) {
      detail += " " + sentence;
    }
    end_work(view_, draft_, restart_.id, Ending::succeeded, detail);
  }

  RollingRestart& next() { return draft_.next.planned.restart.value(); }
  const NodeName& node() const { return restart_.turns.front().node; }
  bool is_last_turn() const { return restart_.turns.size() == 1; }
  bool was_primarys_turn() const { return node() == owner_ || restart_.turns.front().by_switchover; }
  bool is_owner_heard() const { return view_.owner_report() != nullptr; }

  bool are_checks_fresh() const {
    return has_fresh_checks(view_, RequestId{view_.record.planned.stage_version}, patience_);
  }

  NodeSet standbys() const {
    NodeSet nodes = database_members(view_.record);
    nodes.erase(owner_);
    return nodes;
  }

  void enter(RestartStage stage) {
    next().stage = stage;
    enter_stage(draft_.next);
  }

  void order(RestartStage stage) {
    enter(stage);
    draft_.next.planned.servers[node()] = view_.report_of(node())->database.run;
  }

  void note(std::string step, std::string detail) {
    note_step(view_, draft_, restart_.id, std::move(step), std::move(detail));
  }

  // For switchover.timeout at least, counted from the last change in `reason` or `progress`.
  void wait(const std::string& reason, Duration limit = {}, const std::string& progress = {}) {
    if (draft_.activity.empty()) {
      draft_.activity = fmt::format("A db-restart is under way. {}", reason);
    }
    if (patience_.has_run_out(reason + progress, std::max(limit, view_.settings.phase_timeout), view_.now)) {
      give_up(reason);
    }
  }

  void give_up(const std::string& why) {
    NodeSet left;
    const bool has_begun_turn =
        restart_.stage == RestartStage::restarting || restart_.stage == RestartStage::catching_up;
    for (std::size_t turn = has_begun_turn ? 1 : 0; turn < restart_.turns.size(); ++turn) {
      left.insert(restart_.turns[turn].node);
    }
    const std::string rest = left.empty() ? "" : fmt::format("Left as they are: {}. ", to_string(left));
    end_work(view_, draft_, restart_.id, Ending::cancelled,
             (restart_.stage == RestartStage::trying ? "Nothing was restarted. " : rest) + why);
  }

  const View& view_;
  Draft& draft_;
  Patience& patience_;
  const RollingRestart& restart_;
  const NodeName& owner_;
};

}  // namespace

Reply begin_restart(const View& view, Draft& draft, RequestId id, const command::RestartDatabases& command) {
  if (const auto busy = why_busy(draft.next)) {
    return refusal(*busy);
  }
  if (draft.next.paused) {
    return refusal("The cluster is paused. Run efmctl unpause first.");
  }
  if (command.dry_run) {
    const RestartPlan plan = plan_restart(view, command.only_pending, command.in_place);
    return plan.objection.empty()
               ? success(fmt::format("{} Nothing was changed.", to_string(plan.turns, view.record.primary.owner)))
               : refusal(plan.objection);
  }
  draft.next.planned.restart = RollingRestart{
      .id = id, .only_pending = command.only_pending, .in_place = command.in_place, .epoch = draft.next.primary.epoch};
  const std::string reason =
      fmt::format("efmctl db-restart asked to restart every server{}.", command.only_pending ? " that needs it" : "");
  return begin_work(view, draft, {.id = id, .kind = "db-restart", .reason = reason}, "trying",
                    "Each node finds out whether its server would start again.");
}

Reply call_restart_off(Draft& draft) {
  std::optional<RollingRestart>& restart = draft.next.planned.restart;
  if (!restart) {
    return success("No db-restart is under way.");
  }
  restart->is_called_off = true;
  return success("The db-restart ends once the server that it has stopped, if any, is back.");
}

void advance_restart(const View& view, Draft& draft, Patience& patience) {
  RestartRules{view, draft, patience}.advance();
}

}  // namespace efm::core
