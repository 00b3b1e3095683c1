#include "core/primary/role/operation.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/node.h"
#include "core/primary/announcements.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/lag.h"
#include "core/primary/failover/preference.h"
#include "core/primary/failover/succession.h"
#include "core/primary/readiness/readiness.h"
#include "core/primary/role/transitions.h"
#include "core/reset/reset_coordinator.h"
#include "core/services/followers.h"

namespace efm::core {
namespace {

using fmt::format;

// An older agent only writes a checkpoint, and reports this as a failure. It merely makes the shutdown longer.
constexpr std::string_view older_agents_missing_grant = "db.user may not run CHECKPOINT; grant it pg_checkpoint";

class PhaseRules {
 public:
  PhaseRules(const View& view, Draft& draft, const Stopwatch& phase)
      : view_{view},
        draft_{draft},
        phase_{phase},
        operation_{view.record.operation.value()},
        owner_{view.record.primary.owner},
        findings_{findings_on(view, owner_)} {}

  void advance() {
    if (const auto rival = operation_.phase != Phase::promoting ? find_rival() : std::nullopt) {
      // A candidate that has failed would get the role again if the operation were cancelled.
      draft_.activity = rival->text;
      if (owner_ == operation_.old_primary) {
        cancel(rival->text);
      }
      return;
    }
    switch (operation_.phase) {
      case Phase::checkpointing:
        return checkpointing();
      case Phase::shutting_down:
        return shutting_down();
      case Phase::handing_over:
        return handing_over();
      case Phase::deposing:
        return deposing();
      case Phase::detaching:
        return detaching();
      case Phase::catching_up:
        return catching_up();
      case Phase::fencing:
        return fencing();
      case Phase::promoting:
        return promoting();
    }
  }

 private:
  // A server that was promoted by hand meanwhile.
  std::optional<Obstacle> find_rival() const {
    NodeSet promoted = promoted_by_hand(view_);
    const NodeName kept = operation_.was_promoted ? operation_.target : NodeName{};
    promoted.erase(kept);
    return promoted.empty() ? std::nullopt : adoption_obstacle(view_, kept);
  }

  // Groups that follow the two servers stop only once the checks have passed. The phase then begins anew, since their
  // stop can take long and write much.
  void checkpointing() {
    if (const auto reason = unfitness(view_, operation_.candidate)) {
      return cancel(format("The candidate {} {}.", operation_.candidate, *reason));
    }
    const AffectedFollowers followers = affected_followers(view_.record, operation_.candidate);
    const Duration limit =
        view_.settings.phase_timeout + (operation_.stops_followers ? followers.stop_time : Duration{});
    if (operation_.stops_followers && !followers.just_failed.empty()) {
      return cancel(
          format("{} was not stopped, because the stop of {} failed.", owner_, to_string(followers.just_failed)));
    }
    if (operation_.stops_followers && !followers.running.empty()) {
      return wait_for(owner_, format("see {} stop", to_string(followers.running)), limit);
    }
    const StepResult* result = result_of(owner_);
    if (result == nullptr) {
      return wait_for(owner_, format("write a checkpoint and see {} catch up", operation_.candidate), limit);
    }
    if (!result->ok && result->detail != older_agents_missing_grant) {
      return cancel(format("{} was not stopped, because {}.", owner_, result->detail));
    }
    if (!followers.running.empty()) {
      next().stops_followers = true;
      return enter_phase(view_, draft_, Phase::checkpointing,
                         format("The groups that follow the database stop first: {}.", to_string(followers.running)));
    }
    enter_phase(view_, draft_, Phase::shutting_down,
                format("{} stops cleanly{}{}.", owner_, result->detail.empty() ? "" : "; ", result->detail));
  }

  void shutting_down() {
    const StepResult* result = result_of(owner_);
    if (result == nullptr) {
      return wait_for(owner_, "stop");
    }
    if (!result->ok) {
      return cancel(format("{} could not stop cleanly: {}", owner_, result->detail));
    }
    next().owner_stopped = true;
    next().position = result->checkpoint;
    enter_phase(
        view_, draft_, Phase::handing_over,
        format("{} proves that it has the last record, at {}.", operation_.candidate, to_string(result->checkpoint)));
  }

  void handing_over() {
    const StepResult* result = result_of(operation_.candidate);
    if (result == nullptr) {
      return wait_for(operation_.candidate, "replay the last record");
    }
    if (!result->ok) {
      return cancel(format("{} does not have the last record: {}", operation_.candidate, result->detail));
    }
    if (is_way_clear()) {
      // The candidate has all that the primary ever wrote.
      for (const auto& [node, member] : view_.record.members) {
        next().followers.insert(node);
      }
      begin_fencing(operation_.candidate, result->wal, "has all of the WAL");
    }
  }

  void deposing() {
    const StepResult* result = result_of(owner_);
    const bool has_resigned = result != nullptr && result->ok;
    if (!has_resigned) {
      if (view_.owner_report() == nullptr && !findings_.promised.empty()) {
        return cancel(format("The database on {} answers {} again.", owner_, to_string(findings_.promised)));
      }
      const Proof proof = proof_of_down(view_, view_.record, owner_);
      const bool is_down = proof == Proof::reset;
      // Without protection the owner may run with no lease, so the end of its lease proves nothing.
      if (!is_down && view_.record.protection != Protection::on && !operation_.accept_data_loss) {
        return wait(format("{} to confirm that it has stopped", owner_), view_.settings.phase_timeout);
      }
      if (const auto what = is_down ? std::nullopt : await_owners_reset(view_, draft_, phase_)) {
        return wait(*what, owners_reset_limit(view_));
      }
      if (proof == Proof::none || !findings_.promised.empty() || !findings_.pending.empty()) {
        return wait(format("the lease of {} to end", owner_),
                    view_.settings.phase_timeout + view_.settings.node_timeout);
      }
    }
    next().owner_stopped = has_resigned;
    if (operation_.kind != OperationKind::failover && can_return_to_old_primary(view_)) {
      // A planned change whose candidate has failed goes back, where nothing is lost.
      if (is_way_clear(has_resigned)) {
        roll_back(view_, draft_, format("{} could not be promoted.", owner_), true);
      }
      return;
    }
    enter_phase(view_, draft_, Phase::detaching,
                format("{} The standbys give their final positions.",
                       has_resigned                             ? format("{} has stopped its database.", owner_)
                       : was_brought_down(view_.record, owner_) ? format("{} is down.", owner_)
                                                                : format("The lease of {} has ended.", owner_)));
  }

  void detaching() {
    Positions positions;
    NodeSet awaited;
    for (const auto& [node, reported] : standby_positions(view_)) {
      if (const StepResult* result = result_of(node); result == nullptr) {
        awaited.insert(node);
      } else if (result->ok) {
        positions[node] = result->wal;
      }
    }
    if (operation_.was_promoted) {
      return take_over_as_it_is(positions, awaited);
    }
    const auto candidate = choose(positions);
    const auto risk = operation_.accept_data_loss ? std::nullopt : commit_obstacle(view_, positions);
    // A standby that hangs holds the others up for a while only, unless they cannot do without it.
    if (!awaited.empty() && (!candidate || risk || !phase_.has_run(view_.settings.node_timeout, view_.now))) {
      return wait(format("{} to detach", to_string(awaited)), view_.settings.phase_timeout);
    }
    if (!candidate) {
      return cancel_for_want_of_standbys("No standby is left that can be promoted.");
    }
    if (risk) {
      return cancel_for_want_of_standbys(risk->text);
    }

    const auto furthest = std::ranges::max_element(
        positions, [](const auto& one, const auto& other) { return holds_more(other.second, one.second); });
    const bool lacks_wal = holds_more(furthest->second, positions.at(*candidate));
    if (!lacks_wal && !is_way_clear()) {
      return;
    }
    next().followers.clear();
    for (const auto& [node, position] : positions) {
      next().followers.insert(node);
    }
    if (!lacks_wal) {
      return begin_fencing(*candidate, positions.at(*candidate), "is the best candidate");
    }
    next().candidate = *candidate;
    next().wal_source = furthest->first;
    next().position = furthest->second.received;
    enter_phase(
        view_, draft_, Phase::catching_up,
        format("{} fetches the WAL up to {} from {}.", *candidate, to_string(next().position), furthest->first));
  }

  // A server that was promoted by hand has a timeline of its own, so it can be given no more WAL.
  void take_over_as_it_is(const Positions& positions, const NodeSet& awaited) {
    const NodeName& target = operation_.target;
    if (!awaited.empty() && !phase_.has_run(view_.settings.node_timeout, view_.now)) {
      return wait(format("{} to detach", to_string(awaited)), view_.settings.phase_timeout);
    }
    if (!can_take_over_as_it_is(view_, target) || operation_.passed_over.contains(target)) {
      return cancel(format("{} can no longer take the role.", target));
    }
    if (const auto loss = operation_.accept_data_loss ? std::nullopt : takeover_loss(view_, target, positions)) {
      return cancel(format("{} -accept-data-loss promotes all the same.", loss->text));
    }
    if (is_way_clear()) {
      next().followers = standbys_within(view_, target, positions);
      begin_fencing(target, view_.report_of(target)->database.wal, "was promoted by hand");
    }
  }

  void catching_up() {
    const StepResult* result = result_of(operation_.candidate);
    const bool has_failed = result != nullptr ? !result->ok : phase_.has_run(view_.settings.phase_timeout, view_.now);
    if (has_failed && can_promote_holder_of_wal()) {
      next().passed_over.insert(operation_.candidate);
      return enter_phase(view_, draft_, Phase::detaching,
                         format("{} could not fetch the WAL from {}, and gives way to a standby that has it.",
                                operation_.candidate, operation_.wal_source));
    }
    if (result == nullptr) {
      return wait_for(operation_.candidate, format("fetch WAL from {}", operation_.wal_source));
    }
    const bool must_have_wal =
        view_.record.primary.commit_rule.count > 0 || is_kept_out_by_domain(view_.record, operation_.wal_source);
    if (!result->ok && must_have_wal && !operation_.accept_data_loss) {
      return cancel_for_now(format("{} may hold the only copy of a commit, and {} could not fetch it: {}",
                                   operation_.wal_source, operation_.candidate, result->detail));
    }
    if (!is_way_clear()) {
      return;
    }
    if (!result->ok) {
      next().followers.clear();
    }
    begin_fencing(operation_.candidate, result->wal,
                  result->ok ? "has caught up" : format("goes on without that WAL ({})", result->detail));
  }

  // No preference for a node is worth a commit, and no doubt about one is worth a synchronous commit.
  bool can_promote_holder_of_wal() const {
    const Positions positions = standby_positions(view_);
    const bool may_lose_commits = view_.record.primary.commit_rule.count == 0 || operation_.accept_data_loss;
    NodeSet unwanted = may_lose_commits ? doubtful_standbys(view_, positions) : NodeSet{};
    for (const auto& [node, position] : positions) {
      if (position.received < operation_.position || node == operation_.candidate ||
          operation_.passed_over.contains(node)) {
        unwanted.insert(node);
      }
    }
    return operation_.target.empty() && best_candidate(view_, positions, unwanted);
  }

  void fencing() {
    const StepResult* result = result_of(operation_.candidate);
    if (result == nullptr) {
      return wait_for(
          operation_.candidate, "finish fencing the old primary",
          view_.settings.phase_timeout + view_.settings.wal_rescue_timeout + view_.settings.fence_script_timeout);
    }
    if (!result->ok && result->rescue_failed && operation_.must_rescue) {
      return keep_old_primary(result->detail);
    }
    if (!result->ok) {
      return cancel_for_now(format("Fencing failed on {}: {}", operation_.candidate, result->detail));
    }
    if (view_.report_of(operation_.candidate)->leaving) {
      return pass_over(format("The agent on {} is stopping.", operation_.candidate));
    }
    if (!is_way_clear()) {
      return;
    }
    if (const std::uint64_t lost = known_loss(view_, result->rescue_failed); lost > 0 && !operation_.was_promoted) {
      draft_.events.push_back(
          announce::wal_lost(operation_.old_primary, lost, format("could not be brought to {}", operation_.candidate)));
    }
    promote_candidate(view_, draft_);
  }

  void promoting() {
    const StepResult* result = result_of(owner_);
    if (result != nullptr && result->ok) {
      return complete_operation(view_, draft_, format("{} takes writes.", owner_));
    }
    if (view_.owner_report() == nullptr && !findings_.writable.empty()) {
      return complete_operation(view_, draft_, format("{} takes writes, though its agent is silent.", owner_));
    }
    const Diagnosis diagnosis = diagnose_primary(view_);
    if (result == nullptr && diagnosis.verdict != Verdict::failed) {
      // The promotion bounds itself by its progress, and cannot be withdrawn.
      draft_.activity = format("Waiting for {} to end recovery.", owner_);
      return;
    }

    const std::string trouble =
        result != nullptr ? format("{} could not be promoted: {}", owner_, result->detail) : diagnosis.symptom;
    const Positions positions = standby_positions(view_);
    const auto risk = operation_.accept_data_loss ? std::nullopt : commit_obstacle(view_, positions);
    const bool has_other = best_candidate(view_, positions, operation_.passed_over) && !risk;
    // Nobody else has the commits of a server that was promoted by hand.
    if (!operation_.was_promoted && (has_other || can_return_to_old_primary(view_))) {
      next().passed_over.insert(owner_);
      next().target.clear();
      return depose_owner(view_, draft_, trouble);
    }
    draft_.activity = format("{} No other node can take the role. {}", trouble, risk ? risk->text : "");
    if (!phase_.has_run(view_.settings.phase_timeout, view_.now)) {
      return;
    }
    next().passed_over.clear();
    if (result != nullptr) {
      enter_phase(view_, draft_, Phase::promoting, format("{} It tries again.", trouble));
    }
  }

  Operation& next() { return draft_.next.operation.value(); }

  // What `node` reports of its part in the present phase.
  const StepResult* result_of(const NodeName& node) const {
    const Report* report = view_.report_of(node);
    return report != nullptr && report->step.phase_version == operation_.phase_version ? &report->step : nullptr;
  }

  bool is_yet_to_be_heard(const NodeName& node) const {
    return view_.report_of(node) == nullptr && !view_.report_of(view_.settings.self)->silent.contains(node);
  }

  std::optional<NodeName> choose(const Positions& positions) const {
    const NodeName& target = operation_.target;
    if (target.empty()) {
      return best_candidate(view_, positions, operation_.passed_over);
    }
    const bool is_fit = positions.contains(target) && !operation_.passed_over.contains(target);
    return is_fit ? std::optional{target} : std::nullopt;
  }

  bool is_way_clear() { return is_way_clear(operation_.owner_stopped); }

  // Whether neither the old primary nor its virtual IP answers. If one does, the operation waits or ends.
  bool is_way_clear(bool owner_stopped) {
    const NodeSet& witnesses = owner_stopped ? findings_.writable : findings_.promised;
    if (!witnesses.empty()) {
      wait(format("the database on {} to stop answering {}", owner_, to_string(witnesses)),
           view_.settings.phase_timeout);
      return false;
    }
    if (const auto obstacle = vip_obstacle(view_, findings_)) {
      draft_.activity = "Waiting until the virtual IP is known to be free. " + obstacle->text;
      if (phase_.has_run(view_.settings.vip_timeout, view_.now)) {
        cancel_for_now(obstacle->text);
      }
      return false;
    }
    return true;
  }

  void begin_fencing(const NodeName& candidate, const WalPosition& position, const std::string& merit) {
    // A new coordinator gives itself the time to hear what the old primary holds.
    const NodeName& old = operation_.old_primary;
    if (operation_.owner_stopped && operation_.kind == OperationKind::failover && is_yet_to_be_heard(old)) {
      return wait(format("{} to be heard", old), view_.settings.phase_timeout);
    }
    const Rescue rescue = plan_rescue(view_, candidate, position);
    if (rescue.is_required && rescue.source.empty()) {
      return rescue.is_uncertain
                 ? wait(format("{} to find the end of its WAL", operation_.old_primary), view_.settings.phase_timeout)
                 : keep_old_primary("the rescue of WAL is switched off, or would have to cross timelines");
    }
    next().candidate = candidate;
    next().position = position.received;
    next().rescue_source = rescue.source;
    next().must_rescue = rescue.is_required;
    enter_phase(view_, draft_, Phase::fencing, format("{} {}, at {}.", candidate, merit, to_string(position.received)));
  }

  // Its agent starts a server that has crashed. If that fails, it says so, and the next failover accepts the loss.
  void keep_old_primary(const std::string& cause) {
    const Report* old = view_.report_of(operation_.old_primary);
    next().retry_later = old != nullptr && !old->should_run;
    cancel(
        format("{} holds commits that cannot be brought to a standby ({}), so it is to be started again. efmctl "
               "promote -accept-data-loss gives them up.",
               operation_.old_primary, cause));
  }

  void wait(const std::string& what, Duration limit) {
    draft_.activity = format("Waiting for {}.", what);
    if (phase_.has_run(limit, view_.now)) {
      cancel_for_now(format("Waited {} in vain for {}.", to_string(limit), what));
    }
  }

  void wait_for(const NodeName& node, const std::string& deed, std::optional<Duration> limit = std::nullopt) {
    // A new coordinator gives itself the time to hear that node.
    if (view_.report_of(node) == nullptr && !is_yet_to_be_heard(node)) {
      return pass_over(format("The agent on {} has fallen silent.", node));
    }
    wait(format("{} to {}", node, deed), limit.value_or(view_.settings.phase_timeout));
  }

  // A failover chooses again without the candidate. A planned change is called off.
  void pass_over(std::string why) {
    if (operation_.kind != OperationKind::failover) {
      return cancel(std::move(why));
    }
    next().passed_over.insert(operation_.candidate);
    enter_phase(view_, draft_, Phase::detaching, std::move(why));
  }

  void cancel(std::string why) {
    const bool owner_is_out = operation_.phase != Phase::deposing &&
                              (operation_.owner_stopped ? findings_.writable : findings_.promised).empty();
    roll_back(view_, draft_, std::move(why), owner_is_out);
  }

  // A lack that shows in the reports keeps the next failover from beginning, for just as long as it lasts.
  void cancel_for_want_of_standbys(std::string why) {
    if (failover_obstacles(view_).empty()) {
      return cancel_for_now(std::move(why));
    }
    cancel(std::move(why));
  }

  void cancel_for_now(std::string why) {
    next().retry_later = operation_.kind == OperationKind::failover;
    cancel(std::move(why));
  }

  const View& view_;
  Draft& draft_;
  const Stopwatch& phase_;
  const Operation& operation_;
  const NodeName& owner_;
  Findings findings_;
};

}  // namespace

void advance_operation(const View& view, Draft& draft, const Stopwatch& phase) {
  PhaseRules{view, draft, phase}.advance();
}

}  // namespace efm::core
