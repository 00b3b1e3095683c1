#include "core/coordinator.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/announcements.h"
#include "core/cluster/membership.h"
#include "core/cluster/node.h"
#include "core/commands.h"
#include "core/primary/announcements.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/poolers/orders.h"
#include "core/primary/rebuild/orders.h"
#include "core/primary/role/disputes.h"
#include "core/primary/role/operation.h"
#include "core/primary/role/primary_role.h"
#include "core/primary/role/promote_command.h"
#include "core/primary/role/transitions.h"
#include "core/primary/synchronous/orders.h"
#include "core/status.h"

namespace efm::core {
namespace {

constexpr Duration resend_interval{50};
constexpr std::size_t max_open_proposals = 32;
constexpr Duration reminder_interval = std::chrono::minutes{10};

// How long after a failover was cancelled the next one may begin.
Duration retry_delay(const Settings& settings) {
  return 6 * settings.node_timeout;
}

bool was_cancelled_for_now(const Record& record) {
  if (record.operation || record.history.empty()) {
    return false;
  }
  const Operation& last = record.history.back();
  const bool has_got_its_proof = last.phase == Phase::deposing && is_confirmed_down(record, last.old_primary);
  return last.ending == Ending::cancelled && last.retry_later && !has_got_its_proof;
}

}  // namespace

void Coordinator::on_record(const Record& record, Effects& effects) {
  const auto committed = std::ranges::find(proposals_, record, &Draft::next);
  if (committed != proposals_.end()) {
    publish(*committed, effects);
  }
  proposals_.clear();
}

void Coordinator::decide(const View& view, Effects& effects) {
  const Record& record = view.record;
  const Now& now = view.now;
  const Version phase = view.consensus.leading && record.operation ? record.operation->phase_version : 0;
  if (phase != timed_phase_) {
    timed_phase_ = phase;
    phase_.restart(now.instant());
  }
  since_cancellation_.run_while(was_cancelled_for_now(record), now.instant());
  without_successor_.run_while(
      record.protection == Protection::resuming && view.owner_report() != nullptr && possible_successors(view).empty(),
      now.instant());
  std::erase_if(replies_, [&](const auto& reply) {
    return std::ranges::none_of(view.members,
                                [&](const auto& voice) { return voice.second.report->requests.contains(reply.first); });
  });
  groups_.time_leases(view);
  if (!view.consensus.leading) {
    activity_.clear();
    obstructed_.stop();
    planned_.stop();
    failback_.stop();
    return;
  }

  if (proposals_.empty() || now.has_reached(drafted_at_ + view.settings.heartbeat_interval())) {
    Draft draft = write_draft(view);
    groups_.review(view, draft, effects.groups);
    activity_ = draft.activity;
    draft.next.version = record.version;
    if (draft.next != record) {
      ++draft.next.version;
      if (proposals_.size() >= max_open_proposals) {
        proposals_.pop_back();
      }
      proposals_.push_back(std::move(draft));
      drafted_at_ = now.instant();
      propose_at_ = now.instant();
    } else {
      publish(draft, effects);
      // What was drafted earlier no longer holds, so it is not sent again.
      propose_at_.reset();
    }
  }
  propose(view, effects);
  compare_settings(view, effects);

  if (proposals_.empty() && view.consensus.settled) {
    const auto better = better_coordinator(view);
    if (better && now.has_reached(transferred_at_ + view.settings.node_timeout / 2)) {
      transferred_at_ = now.instant();
      effects.transfer_leadership = better;
    }
  }
}

Draft Coordinator::write_draft(const View& view) {
  Draft draft{.next = view.record};
  ++draft.next.version;

  if (view.record.operation) {
    advance_operation(view, draft, phase_);
  } else {
    adopt_primary(view, draft);
  }
  // The rules below judge by the committed record's owner, so they wait for a change of owner to be committed.
  const auto is_owner_unchanged = [&] { return draft.next.primary.epoch == view.record.primary.epoch; };
  const bool owner_is_settled = !view.record.operation && is_owner_unchanged();
  if (owner_is_settled) {
    draft.next.primary.other_system_id = other_system_id(view);
    review_forks(view, draft);
    guard_primary(view, draft);
  }
  if (owner_is_settled || draft.next.operation) {
    obey_requests(view, draft);
  }
  planned_.review(view, draft);
  failback_.review(view, draft);
  review_presence(view, draft);
  review_voters(view, draft);
  review_members(view, draft);
  review_hand_promotions(view, draft);
  const bool is_calm = !draft.next.operation && is_owner_unchanged();
  if (owner_is_settled && is_calm) {
    review_standbys(view, draft);
  }
  review_rebuilds(view, draft);
  // Also as an operation ends, so that the record never pairs the new primary with the old one's rule.
  if (is_calm) {
    if (view.settings.synchronous_mode == SynchronousMode::unmanaged) {
      draft.next.primary.synchronous = {};
      review_commit_rule(view, draft);
    } else {
      review_synchronous_set(view, draft);
    }
  }
  review_poolers(view, draft);
  review_protection(view, draft, without_successor_);
  resets_.review(view, draft);
  return draft;
}

bool Coordinator::must_wait(const View& view, const ClusterCommand& command) {
  if (const auto* promote = std::get_if<command::Promote>(&command)) {
    return is_too_early(view, *promote);
  }
  // efmctl has just seen the server run, so this agent's news of it is late.
  if (const auto* adopt = std::get_if<command::Adopt>(&command)) {
    const Report* owner = view.owner_report();
    return adopt->system_id != 0 && (owner == nullptr || !is_running_primary(owner->database));
  }
  if (command != ClusterCommand{command::Pause{false}}) {
    return false;
  }
  // A restore may have ended since the last observation.
  unpausing_.run_while(is_owner_being_restored(view), view.now.instant());
  const bool is_sure = !is_owner_being_restored(view) || unpausing_.has_run(2 * view.settings.local_period, view.now);
  if (is_sure) {
    unpausing_.stop();
  }
  return !is_sure;
}

void Coordinator::obey_requests(const View& view, Draft& draft) {
  for (const auto& [node, voice] : view.members) {
    for (const auto& [id, command] : voice.report->requests) {
      if (!replies_.contains(id) && !must_wait(view, command)) {
        draft.replies[id] = obey(view, draft, id, command);
      }
    }
  }
}

void Coordinator::guard_primary(const View& view, Draft& draft) {
  const bool is_guarded = !view.record.primary.owner.empty() && !is_hands_off(view.record);
  const Diagnosis diagnosis = is_guarded ? diagnose_primary(view) : Diagnosis{};
  std::optional<Obstacle> obstacle = diagnosis.doubt;
  if (diagnosis.verdict == Verdict::failed) {
    if (const auto obstacles = failover_obstacles(view); !obstacles.empty()) {
      obstacle = obstacles.front();
    }
  }
  obstructed_.run_while(obstacle.has_value(), view.now.instant());

  if (obstacle) {
    decline_failover(view, draft, diagnosis.symptom, *obstacle);
  } else if (diagnosis.verdict == Verdict::sound) {
    if (is_owner_writable(view)) {
      draft.next.primary.declined.clear();
    }
  } else if (diagnosis.verdict == Verdict::suspect) {
    draft.activity = fmt::format("{} The agents are checking for themselves.", diagnosis.symptom);
  } else if (was_cancelled_for_now(view.record) && !since_cancellation_.has_run(retry_delay(view.settings), view.now)) {
    draft.activity =
        fmt::format("{} The last failover was cancelled, and is tried again after {}. {}", diagnosis.symptom,
                    to_string(retry_delay(view.settings)), view.record.history.back().steps.back().detail);
  } else {
    begin_operation(view, draft, Operation{.id = RequestId{draft.next.version}, .reason = diagnosis.symptom});
  }
}

void Coordinator::decline_failover(const View& view, Draft& draft, const std::string& symptom,
                                   const Obstacle& obstacle) {
  draft.activity = fmt::format("{} Nobody is promoted. {}", symptom, obstacle.text);
  // An obstacle that is gone with the next probe is not worth a notification.
  if (!obstructed_.has_run(2 * view.settings.heartbeat_interval(), view.now)) {
    return;
  }
  PrimaryRole& role = draft.next.primary;
  const bool is_news = role.declined != to_string(obstacle.kind);
  since_announcement_.run_while(true, view.now.instant());
  if (!is_news && !since_announcement_.has_run(reminder_interval, view.now)) {
    return;
  }
  since_announcement_.restart(view.now.instant());
  role.declined = to_string(obstacle.kind);
  if (obstacle.kind == Obstacle::disputed) {
    return;  // The dispute has its own notification.
  }
  if (obstacle.kind != Obstacle::primary_agent_absent) {
    draft.events.push_back(announce::failover_declined(symptom, obstacle));
    return;
  }
  draft.events.push_back(announce::primary_agent_absent(role.owner, symptom, obstacle));
  if (is_news && view.settings.detach_on_agent_failure) {
    draft.hooks.push_back({.kind = HookKind::detach, .node = role.owner, .is_primary = true});
  }
}

void Coordinator::compare_settings(const View& view, Effects& effects) {
  std::vector<std::string> differences = setting_differences(view);
  for (const std::string& difference : differences) {
    if (std::ranges::find(announced_differences_, difference) == announced_differences_.end()) {
      effects.events.push_back(announce::settings_differ(difference));
    }
  }
  announced_differences_ = std::move(differences);
}

void Coordinator::propose(const View& view, Effects& effects) {
  if (!proposals_.empty() && propose_at_ && view.now.has_reached(*propose_at_)) {
    propose_at_ = view.now.after(resend_interval);
    view.now.wake_at(*propose_at_);
    effects.proposal = proposals_.back().next;
  }
}

void Coordinator::publish(const Draft& draft, Effects& effects) {
  effects.events.insert(effects.events.end(), draft.events.begin(), draft.events.end());
  effects.hooks.insert(effects.hooks.end(), draft.hooks.begin(), draft.hooks.end());
  for (const auto& [id, reply] : draft.replies) {
    replies_[id] = reply;
    replies_[id].version = draft.next.version;
  }
}

}  // namespace efm::core
