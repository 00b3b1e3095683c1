#include "core/reset/reset_coordinator.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/announcements.h"
#include "core/cluster/lease.h"
#include "core/cluster/node.h"
#include "core/reset/orders.h"
#include "core/reset/restraint.h"

namespace efm::core {
namespace {

// A resource that can never be stopped must not keep its node booting.
constexpr Duration pause_between_escalations = std::chrono::minutes{30};

// A reset that cannot be confirmed may work all the same, so the pauses grow until the node has the time to boot.
Duration pause_after_failed_resets(const Settings& settings, unsigned failures) {
  constexpr unsigned max_doublings = 5;
  return 3 * settings.node_timeout * (1U << std::min(failures, max_doublings));
}

// Linux feeds a watchdog once more when its holder dies, which may be just before it would have fired. The fifth is for
// the host's reset to take effect, and for clocks that run apart.
Duration time_to_fire(Duration watchdog) {
  return 2 * watchdog + watchdog / 5;
}

bool speaks(const View& view, const NodeName& node) {
  const auto voice = view.members.find(node);
  return voice != view.members.end() && !voice->second.late;
}

void explain_wait(Draft& draft, const std::string& sentence) {
  // It travels in the coordinator's report, however many nodes wait.
  constexpr std::size_t max_activity_bytes = 1000;
  if (draft.activity.size() < max_activity_bytes) {
    draft.activity += (draft.activity.empty() ? "" : " ") + sentence;
  }
}

bool should_reset_silent(const View& view, const NodeName& node) {
  const bool is_unheard = view.report_of(node) == nullptr && !view.applicants.contains(node);
  return is_unheard && can_be_brought_down(view.record, node) && is_silent(view, node) &&
         !reason_to_spare(view, view.record, node);
}

// A failover waits for the primary's reset, so that one waits for no other.
bool is_turn_of(const View& view, Draft& draft, const NodeName& node) {
  if (node == view.record.primary.owner || methods_for(reset_plan(view.record), node).empty()) {
    return true;
  }
  const auto reason = reason_to_queue(draft.next, node);
  if (reason) {
    explain_wait(draft, fmt::format("{} is silent, and its reset waits: {}.", node, *reason));
  }
  return !reason;
}

void give_order(const View& view, Draft& draft, const NodeName& node, std::size_t first_method) {
  const NodeSet runners = nodes_where(view.members, [&](const NodeName& runner, const Voice& voice) {
    return !voice.late && !voice.report->leaving && !view.record.resets.cases.contains(runner);
  });
  ResetCase& next = draft.next.resets.cases.at(node);
  const RequestId request = next.order.request;
  next.order = next_order(reset_plan(view.record), node, first_method, runners, view.settings.self);
  next.order.ticket = draft.next.version;
  next.order.request = request;
  if (!next.order.runner.empty()) {
    return;
  }
  const bool has_methods = !methods_for(reset_plan(view.record), node).empty();
  if (first_method == 0) {
    next.detail = has_methods ? "the node that owns its reset line cannot be heard" : "it has no reset device";
  }
  if (++next.failures == 1 && has_methods) {
    draft.events.push_back(announce::reset_failed(node, next.detail, next.cause != ResetCause::requested));
  }
}

void open_case(const View& view, Draft& draft, const NodeName& node, ResetCause cause, RequestId request = {}) {
  const auto voice = view.members.find(node);
  draft.next.resets.cases[node] = {.cause = cause,
                                   .opened_in = draft.next.version,
                                   .run = voice == view.members.end() ? RunId{} : voice->second.run,
                                   .order = {.request = request}};
  give_order(view, draft, node, 0);
}

void declare_down(Draft& draft, const NodeName& node, std::string detail) {
  ResetCase& next = draft.next.resets.cases.at(node);
  next.is_down = true;
  next.order.runner.clear();
  next.detail = std::move(detail);
  draft.events.push_back(announce::node_down(node, next.cause, next.detail));
}

// For a node whose agent is heard. False if it has no reset device, or nothing may be reset now.
bool can_reset_after_failed_stop(const View& view, const NodeName& node) {
  const Record& record = view.record;
  const Report* report = view.report_of(node);
  const bool has_device = can_be_brought_down(record, node) && !methods_for(reset_plan(record), node).empty();
  const bool is_paused = is_hands_off(record) || record.protection == Protection::waived;
  return report != nullptr && !report->leaving && has_device && !is_paused;
}

// A method can take long to fail, so what a reset for a group's sake would cost is weighed again before the next.
void try_next_method(const View& view, Draft& draft, const NodeName& node, const ResetCase& open) {
  give_order(view, draft, node, open.order.method + 1);
  const bool is_for_database = node == view.record.primary.owner && is_in_phase(view.record, Phase::deposing);
  if (open.cause == ResetCause::failed_stop && !is_for_database &&
      !draft.next.resets.cases.at(node).order.runner.empty() && reason_to_put_off(view, draft.next, node)) {
    draft.next.resets.cases.erase(node);
  }
}

// One that the node was given, and that the rules for groups will take from it once it is down.
bool has_failed_group(const Record& record, const NodeName& node) {
  return record.services && !is_hands_off(record) &&
         std::ranges::any_of(record.services->groups, [&](const auto& group) {
           return !group.second.frozen &&
                  std::ranges::any_of(group.second.assignments, [&](const Assignment& assignment) {
                    return assignment.node == node && assignment.stage == Stage::failed && !assignment.stray;
                  });
         });
}

// A node that misses the start or the end of a pause cannot be counted on to arm its watchdog.
void note_watchdogs(const View& view, Record& next) {
  auto& watchdogs = next.resets.watchdogs;
  for (const auto& [node, voice] : view.members) {
    const Report& report = *voice.report;
    if (report.reset.watchdog > Duration{} && report.version >= next.protection_version && !report.leaving) {
      watchdogs[node] = report.reset.watchdog;
    } else if (report.reset.watchdog == Duration{} || report.leaving) {
      watchdogs.erase(node);
    }
  }
  std::erase_if(watchdogs, [&](const auto& watchdog) {
    return next.protection == Protection::waived || !next.members.contains(watchdog.first);
  });
}

// The last agents to stop have no majority to record their goodbye, and nobody may be left to remember it.
void presume_clean_stops(const View& view, Record& next) {
  const Record& record = view.record;
  if (record.protection != Protection::waived || next.protection == Protection::waived || record.paused) {
    return;
  }
  for (auto& [node, member] : next.members) {
    if (member.presence == Presence::present && node != next.primary.owner && !view.members.contains(node) &&
        can_be_brought_down(record, node)) {
      member.presence = Presence::departed;
    }
  }
}

void note_tie_terms(const View& view, Record& next) {
  Resets& resets = next.resets;
  resets.tie_breaker = choose_tie_breaker(next, view.settings.reset);
  Duration longest = view.members.size() < next.members.size() ? resets.longest_promise : Duration{};
  for (const auto& [node, voice] : view.members) {
    longest = std::max(longest, voice.report->reset.promise_length);
  }
  resets.longest_promise = resets.tie_breaker.empty() ? Duration{} : longest;
}

}  // namespace

void ResetCoordinator::review(const View& view, Draft& draft) {
  Record& next = draft.next;
  for (const auto& [node, member] : view.record.members) {
    const ResetCase* open = find_reset_case(view.record, node);
    const ResetCase* drafted = find_reset_case(next, node);
    if (open != nullptr && drafted != nullptr && *drafted == *open) {
      pursue(view, draft, node, *open);
    } else if (drafted == nullptr && should_reset_silent(view, node) && !reason_to_spare(view, next, node)) {
      if (is_turn_of(view, draft, node)) {
        open_case(view, draft, node, ResetCause::silent);
      }
    } else if (drafted == nullptr) {
      escalate_failed_stop(view, draft, node);
    }
  }
  std::erase_if(next.resets.cases, [&](const auto& entry) { return !next.members.contains(entry.first); });
  std::erase_if(next.resets.disabled, [&](const NodeName& node) { return !next.members.contains(node); });
  std::erase_if(timers_, [&](const auto& entry) { return !view.record.resets.cases.contains(entry.first); });
  presume_clean_stops(view, next);
  note_watchdogs(view, next);
  note_tie_terms(view, next);
}

ResetCoordinator::Timers& ResetCoordinator::timers_of(const View& view, const NodeName& node, const ResetCase& open) {
  Timers& timers = timers_[node];
  if (timers.opened_in != open.opened_in) {
    timers = {.opened_in = open.opened_in};
  }
  if (std::exchange(timers.ticket, open.order.ticket) != open.order.ticket) {
    timers.since_ticket.restart(view.now.instant());
  }
  return timers;
}

void ResetCoordinator::pursue(const View& view, Draft& draft, const NodeName& node, const ResetCase& open) {
  Timers& timers = timers_of(view, node, open);
  auto& cases = draft.next.resets.cases;
  if (open.is_down) {
    if (open.cause == ResetCause::failed_stop) {
      escalated_at_[node] = view.now.instant();
    }
    if (speaks(view, node) && !has_failed_group(view.record, node)) {
      cases.erase(node);
    }
    return;
  }
  if (speaks(view, node) && view.members.at(node).run != open.run) {
    // A host can boot before its last heartbeat is overdue.
    const auto result = result_of_order(view, node, open.order, false);
    if (result && result->is_down && open.run != RunId{}) {
      return declare_down(draft, node, result->detail);
    }
    cases.erase(node);
    return;
  }
  if (has_watchdog_fired(view, node, open, timers)) {
    return declare_down(draft, node, "its lease has ended, and its watchdog has had its time");
  }
  if (!open.order.runner.empty()) {
    const bool is_overdue =
        timers.since_ticket.has_run(order_limit(view.settings) + view.settings.node_timeout, view.now);
    auto result = result_of_order(view, node, open.order, is_overdue);
    if (result && result->is_down && speaks(view, node)) {
      result = is_overdue ? std::optional{ResetResult{.detail = "its device says off, yet its agent goes on speaking"}}
                          : std::nullopt;
    }
    if (result && result->is_down) {
      declare_down(draft, node, result->detail);
    } else if (result) {
      cases.at(node).detail = result->detail;
      try_next_method(view, draft, node, open);
    }
    return;
  }

  const bool has_paused =
      timers.since_ticket.has_run(pause_after_failed_resets(view.settings, open.failures), view.now);
  const bool is_silent_case = open.cause == ResetCause::silent;
  const bool is_over = is_silent_case
                           ? !can_be_brought_down(view.record, node) || reason_to_spare(view, view.record, node)
                           : open.cause == ResetCause::requested || has_paused || view.report_of(node) == nullptr;
  if (is_over) {
    cases.erase(node);
  } else if (has_paused && should_reset_silent(view, node) && !methods_for(reset_plan(view.record), node).empty() &&
             is_turn_of(view, draft, node)) {
    give_order(view, draft, node, 0);
  }
}

bool ResetCoordinator::has_watchdog_fired(const View& view, const NodeName& node, const ResetCase& open,
                                          Timers& timers) {
  const auto watchdog = view.record.resets.watchdogs.find(node);
  if (open.run != RunId{} || watchdog == view.record.resets.watchdogs.end()) {
    return false;
  }
  // Their promises to it have run out, and the case keeps them from making more.
  const auto has_let_go = [&](const NodeName&, const Voice& voice) {
    return voice.report->version >= open.opened_in && voice.report->silent.contains(node);
  };
  if (can_deny_lease(nodes_where(view.members, has_let_go), view.record, node)) {
    timers.since_lease_ended.run_while(true, view.now.instant());
  }
  return timers.since_lease_ended.has_run(time_to_fire(watchdog->second), view.now);
}

void ResetCoordinator::escalate_failed_stop(const View& view, Draft& draft, const NodeName& node) {
  const Report* report = view.report_of(node);
  const auto has_failed = [](const Holding& holding) { return holding.progress == Progress::stop_failed; };
  const bool may_reset = view.settings.reset.follows_failed_stop && can_reset_after_failed_stop(view, node);
  if (!may_reset || !report->services || std::ranges::none_of(report->services->holdings, has_failed) ||
      !has_failed_group(view.record, node)) {
    return;
  }
  std::optional<std::string> reason = reason_to_put_off(view, draft.next, node);
  const auto last = escalated_at_.find(node);
  if (!reason && last != escalated_at_.end() && !view.now.has_reached(last->second + pause_between_escalations)) {
    reason = fmt::format("it was reset for that less than {} ago", to_string(pause_between_escalations));
  }
  if (reason) {
    explain_wait(draft, fmt::format("{} could not stop a group, and its reset waits: {}.", node, *reason));
  } else {
    open_case(view, draft, node, ResetCause::failed_stop);
  }
}

std::optional<std::string> await_owners_reset(const View& view, Draft& draft, const Stopwatch& phase) {
  const Record& record = view.record;
  const NodeName& owner = record.primary.owner;
  const ResetCase* open = find_reset_case(record, owner);
  bool is_coming = should_reset_silent(view, owner);
  if (open != nullptr) {
    is_coming = open->failures == 0 || record.resets.watchdogs.contains(owner);
  } else if (view.report_of(owner) != nullptr && can_be_brought_down(record, owner)) {
    if (!phase.has_run(view.settings.node_timeout, view.now)) {
      return fmt::format("{} to stop its database", owner);
    }
    const bool can_reset = can_reset_after_failed_stop(view, owner);
    if (can_reset && !draft.next.resets.cases.contains(owner)) {
      open_case(view, draft, owner, ResetCause::failed_stop);
    }
    is_coming = can_reset || record.resets.watchdogs.contains(owner);
  }
  if (is_confirmed_down(record, owner)) {
    return std::nullopt;
  }
  if (is_coming) {
    return fmt::format("{} to be reset", owner);
  }
  if (view.settings.reset.database_takeover_is_fenced) {
    return fmt::format("{} to be known as down, since db.takeover is fenced; see efmctl confirm-down", owner);
  }
  return std::nullopt;
}

Duration owners_reset_limit(const View& view) {
  const Resets& resets = view.record.resets;
  const auto watchdog = resets.watchdogs.find(view.record.primary.owner);
  return view.settings.phase_timeout + 2 * longest_reset(reset_plan(view.record), view.settings) +
         (watchdog == resets.watchdogs.end() ? Duration{} : 2 * time_to_fire(watchdog->second));
}

bool is_case_known(const View& view, const NodeName& node, const ResetCase& open) {
  const auto holds_it = [&](const NodeName&, const Voice& voice) { return voice.report->version >= open.opened_in; };
  return can_deny_lease(nodes_where(view.members, holds_it), view.record, node);
}

Reply carry_out(const View& view, Draft& draft, RequestId id, const command::ResetNode& command) {
  const NodeName& node = command.node;
  const Resets& resets = draft.next.resets;
  if (!view.record.members.contains(node)) {
    return refusal(fmt::format("{} is not a member of this cluster.", node));
  }
  if (resets.disabled.contains(node)) {
    return refusal(fmt::format("{} is disabled, and a disabled node is never reset. Run efmctl enable-node.", node));
  }
  if (methods_for(reset_plan(view.record), node).empty()) {
    return refusal(
        fmt::format("{} has no reset device. Give it one in the services file, and run efmctl apply.", node));
  }
  const ResetCase* open = find_reset_case(draft.next, node);
  if (open == nullptr || open->order.request != id) {
    if (open != nullptr && !open->order.runner.empty()) {
      return refusal(fmt::format("{} is being reset already.", node));
    }
    if (const auto reason = reason_to_refuse_request(view, draft.next, node)) {
      return refusal(fmt::format("{} cannot be reset yet: {}.", node, *reason));
    }
    open_case(view, draft, node, ResetCause::requested, id);
  }
  const ResetCase& opened = resets.cases.at(node);
  if (opened.failures > 0) {
    return refusal(fmt::format("{} cannot be reset: {}.", node, opened.detail));
  }
  return {.ok = true, .text = fmt::format("Resetting {}.", node), .follow = id};
}

Reply carry_out(const View& view, Draft& draft, const command::DisableNode& command) {
  Record& next = draft.next;
  const NodeName& node = command.node;
  if (!next.members.contains(node)) {
    return refusal(fmt::format("{} is not a member of this cluster.", node));
  }
  if (!command.disabled) {
    if (next.resets.disabled.erase(node) > 0) {
      draft.events.push_back(announce::node_disabled(node, false));
    }
    return success(fmt::format("{} is enabled.", node));
  }
  if (next.operation) {
    return refuse_during_operation(next);
  }
  if (node == next.primary.owner) {
    return refusal(fmt::format("{} is the primary. Run efmctl promote -switchover first.", node));
  }
  NodeSet remaining = next.voters;
  std::erase_if(remaining,
                [&](const NodeName& voter) { return voter == node || next.resets.disabled.contains(voter); });
  if (!is_majority(heard_members(view), remaining)) {
    return refusal(fmt::format("Without {}, the voters that can be heard would be no majority.", node));
  }
  if (next.resets.disabled.insert(node).second) {
    draft.events.push_back(announce::node_disabled(node, true));
  }
  if (!was_brought_down(next, node)) {
    next.resets.cases.erase(node);
  }
  return success(fmt::format("{} is disabled: it has no vote, is given nothing to run, and is never reset.", node));
}

}  // namespace efm::core
