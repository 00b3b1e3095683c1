#include "core/reset/tie.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/diagnosis.h"
#include "core/reset/announcements.h"
#include "core/reset/orders.h"
#include "core/reset/recovery.h"
#include "core/reset/standing.h"

namespace efm::core {
namespace {

constexpr Duration forcing_timeout = command_timeout - std::chrono::seconds{3};
constexpr unsigned max_turn_doublings = 4;

const TieClaim* claim_of(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  const bool is_current = report != nullptr && report->reset.generation == view.record.resets.generation;
  return is_current && report->reset.tie ? &*report->reset.tie : nullptr;
}

// The other half may know that this one is committed.
const Record& latest_record(const View& view) {
  return view.consensus.uncommitted ? *view.consensus.uncommitted : view.record;
}

NodeSet voters_outside(const Record& record, const NodeSet& half) {
  NodeSet others = record.voters;
  std::erase_if(others, [&](const NodeName& node) { return half.contains(node); });
  return others;
}

bool has_membership(const View& view, const TieClaim& claim) {
  return std::ranges::all_of(claim.half, [&](const NodeName& node) { return claim_of(view, node)->has_membership; });
}

std::map<NodeName, Ticket> serials_of(const View& view, const TieClaim& claim) {
  std::map<NodeName, Ticket> serials;
  for (const NodeName& node : claim.half) {
    serials[node] = claim_of(view, node)->serial;
  }
  return serials;
}

// What keeps this half from resetting anyone.
std::optional<std::string> tie_obstacle(const View& view, const TieClaim& claim) {
  const Record& latest = latest_record(view);
  const NodeName& owner = latest.primary.owner;
  const auto is_inside = [&](const NodeName& node) { return claim.half.contains(node); };
  const bool is_steady =
      latest.voters == view.record.voters &&
      std::ranges::all_of(claim.half, [&](const NodeName& node) { return claim_of(view, node)->has_steady_voters; }) &&
      std::ranges::all_of(latest.former_voters,
                          [&](const FormerVoters& former) { return std::ranges::all_of(former.holders, is_inside); });
  if (!is_steady) {
    return "the voters were being changed, so the others may have a majority";
  }
  if (is_hands_off(latest) || latest.protection != Protection::on) {
    return "failover is paused";
  }
  if (!has_membership(view, claim) && !(view.policy.reset.resets_at_startup && is_inside(latest.resets.tie_breaker))) {
    return "a node of this half has not been in a majority since it started, so the others may have gone on without it";
  }
  // Resetting any node of the primary's half would cost the primary its lease.
  if (!owner.empty() && view.report_of(owner) == nullptr) {
    if (const auto reason = database_reason_to_spare(view, latest, owner)) {
      return fmt::format("{} is spared, as {}", owner, *reason);
    }
  }
  return std::nullopt;
}

std::optional<std::string> reason_to_hold_fire(const View& view, const TieClaim& claim, const NodeName& node) {
  const Record& latest = latest_record(view);
  if (std::ranges::any_of(view.members,
                          [&](const auto& voice) { return voice.second.report->reset.spared.contains(node); })) {
    return "was stopped on purpose, or has yet to start";
  }
  if (view.applicants.contains(node)) {
    return "has lost its state";
  }
  if (const auto reason = reason_to_spare(view, latest, node)) {
    return fmt::format("is spared, as {}", *reason);
  }
  if (next_order(reset_plan(latest), node, 0, claim.half, {}).runner.empty()) {
    return "has no reset device that this half can use";
  }
  return std::nullopt;
}

}  // namespace

NodeName tie_leader(const View& view) {
  const TieClaim* own = claim_of(view, view.policy.self);
  if (own == nullptr) {
    return {};
  }
  NodeName leader;
  for (const NodeName& node : own->half) {
    const TieClaim* claim = claim_of(view, node);
    if (claim == nullptr || claim->half != own->half || claim->is_forced != own->is_forced) {
      return {};
    }
    leader = leader.empty() || claim->log > claim_of(view, leader)->log ? node : leader;
  }
  return leader;
}

// A reset may begin during the first node.timeout of a turn. The second is for halves that noticed the tie apart.
Duration tie_turn_length(const Record& record, const Policy& policy) {
  return std::max(policy.reset.tie_delay, longest_reset(reset_plan(record), policy) + 2 * policy.node_timeout);
}

void Tie::force(RequestId id, Instant now, Effects& effects) {
  if (forcing_) {
    effects.replies[id] = refusal("The quorum is being forced already.");
    return;
  }
  forcing_ = Forcing{id, now};
}

void Tie::decide(const View& view, ResetReport& own, Effects& effects) {
  track_wakefulness(view);
  tend_forcing(view, own, effects);
  if (await_recovery(view, effects)) {
    return;
  }
  update_claim(view, own);
  const NodeName leader = tie_leader(view);
  if (leader != view.policy.self) {
    attempt_.reset();
  }
  if (own.tie) {
    TieClaim& claim = *own.tie;
    const std::string activity = leader == view.policy.self ? lead(view, claim, effects) : "";
    if (std::exchange(claim.activity, activity) != activity && !activity.empty()) {
      effects.notes.push_back(activity);
    }
    claim.sealing = attempt_ ? attempt_->sealing : 0;
    claim.orders.clear();
    for (const auto& [node, shot] : attempt_ ? attempt_->shots : std::map<NodeName, Shot>{}) {
      claim.orders[node] = shot.order;
    }
  }
  if (!await_recovery(view, effects)) {
    tend_seal(view, leader, own, effects);
  }
}

// An agent that has just started, or was frozen, has had no chance to hear anyone.
void Tie::track_wakefulness(const View& view) {
  const Instant now = view.now.instant();
  if (now > std::exchange(decided_at_, now) + view.policy.node_timeout / 2) {
    awake_.restart(now);
  }
}

void Tie::tend_forcing(const View& view, ResetReport& own, Effects& effects) {
  const Record& record = view.record;
  if (forcing_) {
    const Generation generation = forcing_->generation.value_or(record.resets.generation);
    forcing_->generation = generation;
    std::optional<Reply> reply;
    if (record.resets.generation != generation) {
      reply = success(fmt::format("The cluster goes on with the votes of {}.", to_string(record.voters)));
    } else if (!recovery_ && is_majority(welcoming_members(view), record.voters)) {
      reply = refusal(fmt::format("This agent hears a majority of the voters ({}), so there is nothing to force.",
                                  to_string(record.voters)));
    } else if (view.now.has_reached(forcing_->asked_at + forcing_timeout)) {
      reply = refusal(fmt::format("The agents on {} have not come to agree on whom they hear. Try again in a moment.",
                                  to_string(heard_members(view))));
    }
    if (reply) {
      effects.replies[forcing_->id] = *reply;
      forcing_.reset();
    }
  }
  own.forces_quorum = forcing_.has_value();
}

void Tie::update_claim(const View& view, ResetReport& own) {
  const Record& record = view.record;
  const Report& report = *view.report_of(view.policy.self);
  const auto reports = [&](const auto& test) {
    return std::ranges::any_of(view.members, [&](const auto& voice) { return test(voice.second.report->reset); });
  };
  const bool is_forced =
      reports([&](const ResetReport& other) { return other.forces_quorum && other.generation == own.generation; });
  NodeSet half = heard_members(view);
  std::erase_if(half, [&](const NodeName& node) { return !is_forced && !record.voters.contains(node); });
  const bool is_tied = 2 * half.size() == record.voters.size() && half.contains(view.policy.self) &&
                       has_reset_methods(reset_plan(record)) && !report.leaving;
  const Duration listening = is_forced ? view.policy.lateness() : view.policy.node_timeout;
  if ((!is_tied && !is_forced) || view.consensus.log == LogEnd{} || !awake_.has_run(listening, view.now) ||
      reports([&](const ResetReport& other) { return other.generation > own.generation; })) {
    own.tie.reset();
    return;
  }
  if (!own.tie || own.tie->half != half || own.tie->is_forced != is_forced) {
    own.tie = TieClaim{.half = std::move(half), .is_forced = is_forced, .serial = ++last_ticket_};
    claimed_at_ = view.now.instant();
    next_turn_ = 0;
    failed_attempts_ = 0;
  }
  own.tie->has_membership = report.promising && record.members.at(view.policy.self).presence != Presence::departed;
  own.tie->has_steady_voters = view.consensus.settled && !view.consensus.is_changing_members;
  own.tie->log = view.consensus.log;
}

std::string Tie::lead(const View& view, const TieClaim& claim, Effects& effects) {
  if (attempt_ && (attempt_->serials != serials_of(view, claim) || attempt_->log != claim.log)) {
    attempt_.reset();
  }
  std::string doing;
  if (!attempt_) {
    doing = consider_attempt(view, claim);
  }
  if (attempt_ && attempt_->sealing == 0) {
    doing = follow_shots(view, claim, effects);
  }
  if (attempt_ && attempt_->sealing != 0) {
    doing = recover_when_sealed(view, claim);
  }
  if (claim.is_forced) {
    return fmt::format("The quorum is being forced. {}", doing);
  }
  return fmt::format("Exactly half of the voters can be heard ({}). {}", to_string(claim.half), doing);
}

std::string Tie::consider_attempt(const View& view, const TieClaim& claim) {
  Attempt attempt{.serials = serials_of(view, claim), .log = claim.log};
  if (claim.is_forced) {
    attempt.sealing = ++last_ticket_;
    attempt_ = std::move(attempt);
    return {};
  }
  if (const auto obstacle = tie_obstacle(view, claim)) {
    return fmt::format("It resets nobody: {}.", *obstacle);
  }
  NodeSet targets;
  std::string reasons;
  for (const NodeName& node : voters_outside(view.record, claim.half)) {
    if (const auto reason = reason_to_hold_fire(view, claim, node)) {
      reasons += fmt::format("{} {} {}", reasons.empty() ? "" : ";", node, *reason);
    } else {
      targets.insert(node);
    }
  }
  if (targets.empty()) {
    return fmt::format("It resets nobody:{}.", reasons);
  }
  if (const auto wait = await_turn(view, claim)) {
    return fmt::format("It resets {} in its turn; {}.", to_string(targets), *wait);
  }
  attempt_ = std::move(attempt);
  for (const NodeName& node : targets) {
    shoot(view, claim, node, 0);
  }
  return {};
}

// The tie-breaker's half has the even turns.
std::optional<std::string> Tie::await_turn(const View& view, const TieClaim& claim) {
  const Record& latest = latest_record(view);
  const Duration length = tie_turn_length(latest, view.policy);
  // Networks fail and heal one link at a time, and may pass through a tie on the way.
  const Instant first_turn_at = claimed_at_ + view.policy.lateness();
  const bool has_tie_breaker = claim.half.contains(latest.resets.tie_breaker);
  const NodeName& owner = latest.primary.owner;
  const bool yields = !owner.empty() && view.report_of(owner) == nullptr && !failover_obstacles(view).empty();

  Duration::rep turn = std::max<Duration::rep>(next_turn_, yields ? 1 : 0);
  turn = std::max(turn, (view.now.instant() - first_turn_at - view.policy.node_timeout + length) / length);
  turn += (turn % 2 == 0) == has_tie_breaker ? 0 : 1;
  if (view.now.has_reached(first_turn_at + turn * length)) {
    next_turn_ = turn + (Duration::rep{1} << std::min(failed_attempts_, max_turn_doublings));
    return std::nullopt;
  }
  if (failed_attempts_ > 0) {
    return "the last attempt has failed";
  }
  if (!has_tie_breaker) {
    return fmt::format("the half with the tie-breaker {} has {} to act first", latest.resets.tie_breaker,
                       to_string(length));
  }
  return yields ? "it could not replace the primary, whose half may act first" : "it has the tie-breaker";
}

void Tie::shoot(const View& view, const TieClaim& claim, const NodeName& node, std::size_t first_method) {
  ResetOrder order = next_order(reset_plan(latest_record(view)), node, first_method, claim.half, view.policy.self);
  if (order.runner.empty()) {
    attempt_->shots.erase(node);
    return;
  }
  order.ticket = ++last_ticket_;
  // Where a node that has booted may shoot, only leaving it off prevents a loop.
  order.leaves_off = view.policy.reset.resets_at_startup;
  attempt_->shots[node] = {std::move(order), view.now.instant()};
}

std::string Tie::follow_shots(const View& view, const TieClaim& claim, Effects& effects) {
  Attempt& attempt = *attempt_;
  NodeSet targets;
  for (const auto& [node, shot] : std::map{attempt.shots}) {
    const bool is_overdue = view.now.has_reached(shot.ordered_at + order_limit(view.policy));
    const auto result = result_of_order(view, node, shot.order, is_overdue);
    if (result && result->is_down) {
      attempt.down[node] = result->detail;
      attempt.shots.erase(node);
    } else if (result) {
      attempt.failed[node] = result->detail;
      shoot(view, claim, node, shot.order.method + 1);
    }
    targets.insert(node);
  }
  if (attempt.down.empty()) {
    if (attempt.shots.empty()) {
      for (const auto& [node, detail] : failed_attempts_ == 0 ? attempt.failed : decltype(attempt.failed){}) {
        effects.events.push_back(announce::reset_failed(node, detail, true));
      }
      ++failed_attempts_;
      attempt_.reset();
    }
    return fmt::format("It resets {}.", to_string(targets));
  }

  // A lease over there needs the promises of that whole half, so the first reset has begun to end it.
  const Record& latest = latest_record(view);
  attempt.since_first_down.run_while(true, view.now.instant());
  const bool may_hold_lease = std::ranges::any_of(latest.members, [&](const auto& member) {
    return owns_anything(latest, member.first) && !claim.half.contains(member.first) &&
           !attempt.down.contains(member.first);
  });
  const Duration lease_limit = std::max(latest.resets.longest_promise, view.policy.node_timeout);
  if ((may_hold_lease || !attempt.shots.empty()) && !attempt.since_first_down.has_run(lease_limit, view.now)) {
    return "It has reset one node, and waits for the leases of the others to end.";
  }
  attempt.sealing = ++last_ticket_;
  return {};
}

std::string Tie::recover_when_sealed(const View& view, const TieClaim& claim) {
  const Seal seal{view.members.at(view.policy.self).id, attempt_->sealing};
  if (std::ranges::all_of(claim.half, [&](const NodeName& node) { return view.report_of(node)->reset.seal == seal; })) {
    const Record& latest = latest_record(view);
    recovery_ = {recovered_record(latest, claim, attempt_->down, view.now.wall(), seal.ticket), seal};
    repeat_recovery_at_ = Instant::min();
    NodeSet others = voters_outside(latest, claim.half);
    NodeSet down;
    for (const auto& [node, detail] : attempt_->down) {
      down.insert(others.extract(node));
    }
    recovery_event_ = claim.is_forced ? announce::quorum_forced(recovery_->record.voters, others)
                                      : announce::tie_broken(claim.half, down, others);
  }
  return "Its members confirm that they are up, and form a new membership.";
}

bool Tie::await_recovery(const View& view, Effects& effects) {
  if (recovery_ && view.record.resets.generation >= recovery_->record.resets.generation) {
    effects.events.push_back(recovery_event_);
    recovery_.reset();
    attempt_.reset();
  }
  if (recovery_ && view.now.has_reached(repeat_recovery_at_)) {
    repeat_recovery_at_ = view.now.after(view.policy.heartbeat_interval());
    effects.recovery = recovery_;
  }
  return recovery_.has_value();
}

void Tie::tend_seal(const View& view, const NodeName& leader, const ResetReport& own, Effects& effects) {
  Seal wanted = own.seal;
  // An issuer never takes up a ticket that it has dropped, and one that has recovered says so.
  for (const auto& [node, voice] : view.members) {
    const ResetReport& issuer = voice.report->reset;
    if (voice.id == own.seal.issuer && issuer.generation == own.generation &&
        (!issuer.tie || issuer.tie->sealing != own.seal.ticket)) {
      wanted = {};
    }
  }
  if (const TieClaim* claim = claim_of(view, leader); claim != nullptr && claim->sealing != 0) {
    wanted = !wanted || claim->is_forced ? Seal{view.members.at(leader).id, claim->sealing} : wanted;
  }
  if (wanted == own.seal) {
    repeat_seal_at_ = Instant::min();
  } else if (view.now.has_reached(repeat_seal_at_)) {
    repeat_seal_at_ = view.now.after(view.policy.heartbeat_interval());
    effects.seal = {own.generation, own.seal, wanted};
  }
}

}  // namespace efm::core
