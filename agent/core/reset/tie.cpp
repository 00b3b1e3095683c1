#include "core/reset/tie.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/announcements.h"
#include "core/cluster/node.h"
#include "core/cluster/quorum.h"
#include "core/reset/orders.h"
#include "core/reset/recovery.h"
#include "core/reset/restraint.h"

namespace efm::core {
namespace {

constexpr Duration forcing_timeout = command_timeout - std::chrono::seconds{3};

const TieClaim* claim_of(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  const bool is_current = report != nullptr && report->reset.generation == view.record.resets.generation;
  return is_current && report->reset.tie ? &*report->reset.tie : nullptr;
}

bool has_membership(const View& view, const TieClaim& claim) {
  return std::ranges::all_of(claim.half, [&](const NodeName& node) { return claim_of(view, node)->has_membership; });
}

Serials serials_of(const View& view, const TieClaim& claim) {
  Serials serials;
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
  if (tie_turn_length(latest, view.settings) != tie_turn_length(view.record, view.settings)) {
    return "the reset methods were being changed, so the halves may not agree on their turns";
  }
  if (is_hands_off(latest) || latest.protection != Protection::on) {
    return "failover is paused";
  }
  if (!has_membership(view, claim) &&
      !(view.settings.reset.resets_at_startup && is_inside(latest.resets.tie_breaker))) {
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

}  // namespace

NodeName tie_leader(const View& view) {
  const TieClaim* own = claim_of(view, view.settings.self);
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

void Tie::force(RequestId id, Instant now, Effects& effects) {
  if (forcing_) {
    effects.replies[id] = refusal("The quorum is being forced already.");
    return;
  }
  forcing_ = Forcing{id, now};
}

void Tie::decide(const View& view, ResetReport& own, Effects& effects) {
  wakefulness_.track(view);
  tend_forcing(view, own, effects);
  if (await_recovery(view, effects)) {
    return;
  }
  update_claim(view, own);
  const NodeName leader = tie_leader(view);
  turns_.track(view, wakefulness_, leader.empty() ? Serials{} : serials_of(view, own.tie.value()));
  if (leader != view.settings.self) {
    attempt_.reset();
  }
  if (own.tie) {
    TieClaim& claim = *own.tie;
    const std::string activity = leader == view.settings.self ? lead(view, claim, effects) : "";
    if (std::exchange(claim.activity, activity) != activity && !activity.empty()) {
      effects.notes.push_back(activity);
    }
    claim.sealing = attempt_ ? attempt_->sealing : 0;
    claim.orders = attempt_ ? attempt_->round.orders() : std::map<NodeName, ResetOrder>{};
  }
  note_shots(view, leader, own);
  if (!await_recovery(view, effects)) {
    tend_seal(view, leader, own, effects);
  }
}

// A reset that has been ordered runs its course, even if the network heals and fails again meanwhile.
void Tie::note_shots(const View& view, const NodeName& leader, ResetReport& own) {
  if (const TieClaim* claim = claim_of(view, leader); claim != nullptr && !claim->orders.empty()) {
    shots_generation_ = own.generation;
    shots_end_at_ = view.now.after(view.settings.reset.timeout);
  }
  own.has_shots_out = shots_generation_ == own.generation && !view.now.has_reached(shots_end_at_);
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
  const Report& report = *view.report_of(view.settings.self);
  const auto reports = [&](const auto& test) {
    return std::ranges::any_of(view.members, [&](const auto& voice) { return test(voice.second.report->reset); });
  };
  const bool is_forced =
      reports([&](const ResetReport& other) { return other.forces_quorum && other.generation == own.generation; });
  NodeSet half = heard_members(view);
  std::erase_if(half, [&](const NodeName& node) { return !is_forced && !record.voters.contains(node); });
  const bool is_in_half = 2 * half.size() == record.voters.size() && half.contains(view.settings.self);
  const bool is_tied = is_in_half && (has_reset_methods(reset_plan(record)) || is_stranded(view)) && !report.leaving;
  const Duration listening = is_forced ? view.settings.lateness() : view.settings.node_timeout;
  if ((!is_tied && !is_forced) || view.consensus.log == LogEnd{} || !wakefulness_.has_lasted(listening, view.now) ||
      reports([&](const ResetReport& other) { return other.generation > own.generation; })) {
    own.tie.reset();
    return;
  }
  if (!own.tie || own.tie->half != half || own.tie->is_forced != is_forced) {
    own.tie = TieClaim{.half = std::move(half), .is_forced = is_forced, .serial = tickets_.next()};
  }
  own.tie->has_membership = report.promising && record.members.at(view.settings.self).presence != Presence::departed;
  own.tie->has_steady_voters = view.consensus.settled && !view.consensus.is_changing_members;
  own.tie->log = view.consensus.log;
}

std::string Tie::lead(const View& view, const TieClaim& claim, Effects& effects) {
  const bool has_other_claims =
      attempt_ && (attempt_->serials != serials_of(view, claim) || attempt_->log != claim.log);
  if (has_other_claims || (attempt_ && attempt_->rolls_back && !is_stranded(view))) {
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
  attempt.rolls_back = !claim.is_forced && is_stranded(view);
  if (claim.is_forced || attempt.rolls_back) {
    attempt.sealing = tickets_.next();
    attempt_ = std::move(attempt);
    return {};
  }
  if (const auto obstacle = tie_obstacle(view, claim)) {
    return fmt::format("It resets nobody: {}.", *obstacle);
  }
  const Targets targets = choose_targets(view, claim.half);
  if (targets.nodes.empty()) {
    return fmt::format("It resets nobody: {}.", targets.reasons);
  }
  if (const auto wait = turns_.await(view, claim.half)) {
    return fmt::format("It resets {} in its turn; {}.", to_string(targets.nodes), *wait);
  }
  // Where a node that has booted may shoot, only leaving it off prevents a loop.
  attempt.round = ResetRound{view, claim.half, targets.nodes, view.settings.reset.resets_at_startup, tickets_};
  attempt_ = std::move(attempt);
  return {};
}

std::string Tie::follow_shots(const View& view, const TieClaim& claim, Effects& effects) {
  Attempt& attempt = *attempt_;
  ResetRound& round = attempt.round;
  round.follow(view, tickets_);
  if (round.down().empty()) {
    std::string doing = fmt::format("It resets {}.", to_string(round.targets()));
    if (round.is_over()) {
      for (const auto& [node, detail] : turns_.note_failure() ? round.failed() : ResetRound::Details{}) {
        effects.events.push_back(announce::reset_failed(node, detail, true));
      }
      attempt_.reset();
    }
    return doing;
  }

  // A lease over there needs the promises of that whole half, so the first reset has begun to end it.
  const Record& latest = latest_record(view);
  attempt.since_first_down.run_while(true, view.now.instant());
  const bool may_hold_lease = std::ranges::any_of(latest.members, [&](const auto& member) {
    return owns_anything(latest, member.first) && !claim.half.contains(member.first) &&
           !round.down().contains(member.first);
  });
  const Duration lease_limit = std::max(latest.resets.longest_promise, view.settings.node_timeout);
  if ((may_hold_lease || !round.is_over()) && !attempt.since_first_down.has_run(lease_limit, view.now)) {
    return "It has reset one node, and waits for the leases of the others to end.";
  }
  attempt.sealing = tickets_.next();
  return {};
}

std::string Tie::recover_when_sealed(const View& view, const TieClaim& claim) {
  const Seal seal{view.members.at(view.settings.self).id, attempt_->sealing};
  if (std::ranges::all_of(claim.half, [&](const NodeName& node) { return view.report_of(node)->reset.seal == seal; })) {
    const Record& latest = latest_record(view);
    repeat_recovery_at_ = Instant::min();
    if (attempt_->rolls_back) {
      recovery_ = {rolled_back_record(latest, view.now.wall()), seal};
      recovery_event_ = announce::promotion_cancelled(recovery_->record.history.back(), view.settings.self);
      return "It takes the primary role back.";
    }
    recovery_ = {recovered_record(latest, claim, attempt_->round.down(), view.now.wall(), seal.ticket), seal};
    const NodeSet others = voters_outside(latest, claim.half);
    recovery_event_ = claim.is_forced ? announce::quorum_forced(recovery_->record.voters, others)
                                      : announce::tie_broken(claim.half, others, attempt_->round.down());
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
    repeat_recovery_at_ = view.now.after(view.settings.heartbeat_interval());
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
    repeat_seal_at_ = view.now.after(view.settings.heartbeat_interval());
    effects.seal = {own.generation, own.seal, wanted};
  }
}

}  // namespace efm::core
