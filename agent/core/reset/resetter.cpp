#include "core/reset/resetter.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/node.h"
#include "core/reset/reset_coordinator.h"
#include "core/reset/restraint.h"

namespace efm::core {

namespace {

bool may_run_groups(const View& view) {
  const auto& services = view.report_of(view.settings.self)->services;
  if (!view.record.services || !services) {
    return false;
  }
  // A node that has stopped its groups on losing its lease keeps their assignments.
  const auto may_run = [](const Holding& holding) {
    return holding.progress != Progress::stopped && holding.progress != Progress::probing;
  };
  const auto is_probing = [](const Holding& holding) { return holding.progress == Progress::probing; };
  return std::ranges::any_of(services->holdings, may_run) ||
         (has_assignment_on(*view.record.services, view.settings.self) &&
          std::ranges::any_of(services->holdings, is_probing));
}

// The warning comes at half of the difference that the turns of a tie allow for.
NodeSet find_other_clocks(const View& view, const Gossip& gossip) {
  NodeSet nodes;
  for (const NodeName& node : has_reset_methods(reset_plan(view.record)) ? view.record.voters : NodeSet{}) {
    const Peer* peer = view.report_of(node) != nullptr ? gossip.find(node) : nullptr;
    if (peer == nullptr || !peer->wall) {
      continue;
    }
    const WallTime heard_at = view.now.wall() - (view.now.instant() - peer->last_heard.value());
    const Duration limit = view.settings.node_timeout / 2;
    if (*peer->wall < heard_at - limit || *peer->wall > heard_at + limit) {
      nodes.insert(node);
    }
  }
  return nodes;
}

}  // namespace

Resetter::Resetter(RunId run, Instant started_at, bool host_has_booted, ResetPlan founding_plan,
                   FailoverCheck can_fail_over)
    : started_at_{started_at},
      host_has_booted_{host_has_booted},
      tie_{run, can_fail_over},
      founding_plan_{std::move(founding_plan)} {}

void Resetter::on_reset_result(const NodeName& node, const DeviceResult& result) {
  jobs_.at(node).result = result;
}

void Resetter::decide(const View& view, const Gossip& gossip, ResetReport& own, Effects& effects) {
  own.promise_length = view.settings.node_timeout;
  own.other_clocks = find_other_clocks(view, gossip);
  keep_watch(view, gossip, own, effects);
  tie_.decide(view, own, effects);
  // An earlier run may have ordered a reset that has yet to take effect.
  if (!host_has_booted_ && has_reset_methods(reset_plan(view.record)) &&
      !view.now.has_reached(started_at_ + view.settings.reset.timeout)) {
    own.has_shots_out = true;
  }

  if (const NodeName leader = tie_leader(view); !leader.empty()) {
    for (const auto& [node, order] : view.report_of(leader)->reset.tie->orders) {
      obey(view, node, order, RunId{}, own, effects);
    }
  }
  // A stored record may hold an order that the others have long since withdrawn.
  const bool is_current = has_newest_record(view);
  for (const auto& [node, open] : view.record.resets.cases) {
    if (is_current && view.now.has_reached(started_at_ + view.settings.lateness()) && is_case_known(view, node, open)) {
      obey(view, node, open.order, open.run, own, effects);
    }
  }
}

bool Resetter::decide_before_founding(const Settings& settings, const Now& now, const Gossip& gossip, Report& own,
                                      Effects& effects) {
  if (!has_reset_methods(founding_plan_)) {
    return false;
  }
  const Record record = provisional_record(settings, founding_plan_);
  View view{settings, record, now, {}, gossip.voices(settings, now)};
  view.members[settings.self] = Voice{.report = &own};
  keep_watch(view, gossip, own.reset, effects);
  const bool has_won = first_tie_.decide(view, tie_.tickets(), own.reset, effects);
  if (const Report* founder = view.report_of(own.backs);
      founder != nullptr && founder->cluster_id == 0 && founder->reset.tie) {
    for (const auto& [node, order] : founder->reset.tie->orders) {
      obey(view, node, order, RunId{}, own.reset, effects);
    }
  }
  return has_won;
}

void Resetter::keep_watch(const View& view, const Gossip& gossip, ResetReport& own, Effects& effects) {
  own.spared = find_spared(view, gossip);
  device_checker_.decide(view, gossip, own, effects);
  collect_results(view, own, effects);
}

// A goodbye that no majority could record is a clean stop all the same.
NodeSet Resetter::find_spared(const View& view, const Gossip& gossip) const {
  return nodes_where(view.record.members, [&](const NodeName& node, const Member&) {
    if (!can_be_brought_down(view.record, node) || view.report_of(node) != nullptr) {
      return false;
    }
    const Peer* peer = gossip.find(node);
    return peer != nullptr ? peer->report.leaving
                           : host_has_booted_ && !view.now.has_reached(started_at_ + view.settings.reset.join_delay);
  });
}

void Resetter::collect_results(const View& view, ResetReport& own, Effects& effects) {
  for (const auto& [node, job] : jobs_) {
    if (!job.result) {
      continue;
    }
    ResetResult result{job.order.ticket, job.order.request, job.result->ok, job.result->detail};
    if (!result.is_down && view.settings.reset.power_failure_is_down &&
        device_checker_.suspects_power_failure(node, job.method)) {
      result.is_down = true;
      result.detail = "its reset line was lost with its heartbeats, which counts as a power failure";
    }
    effects.notes.push_back(fmt::format("{} is {}: {}.", node, result.is_down ? "down" : "not reset", result.detail));
    own.results[node] = std::move(result);
  }
  std::erase_if(jobs_, [](const auto& job) { return job.second.result.has_value(); });
  std::erase_if(own.results, [&](const auto& result) { return !view.record.members.contains(result.first); });
}

// `run` is the one that may be heard. The order may be old, so what it rests on is looked at once more.
void Resetter::obey(const View& view, const NodeName& node, const ResetOrder& order, RunId run, const ResetReport& own,
                    Effects& effects) {
  const auto& methods = methods_for(reset_plan(view.record), node);
  const auto done = own.results.find(node);
  const bool is_done = done != own.results.end() && done->second.ticket == order.ticket;
  if (order.runner != view.settings.self || order.method >= methods.size() || jobs_.contains(node) || is_done) {
    return;
  }
  const auto voice = view.members.find(node);
  const bool is_for_silence = run == RunId{} && order.request == RequestId{};
  if (voice != view.members.end() ? voice->second.run != run
                                  : is_for_silence && reason_to_spare(view, view.record, node).has_value()) {
    return;
  }
  const ResetMethod& method = methods[order.method];
  jobs_[node] = {order, method};
  effects.notes.push_back(fmt::format("About to reset {} by its method {}.", node, method.name));
  effects.reset.jobs.push_back({node, method, order.leaves_off, view.now.after(view.settings.reset.timeout)});
}

void Resetter::tend_watchdog(const View& view, LeaseStatus lease, bool can_write, ResetReport& own, Effects& effects) {
  const Record& record = view.record;
  const bool is_in_force = view.settings.stop_isolated_primary && record.protection != Protection::waived;
  own.watchdog = is_in_force ? watchdog_ : Duration{};
  guards_database_ = can_write && (view.is_owner() || guards_database_);
  // Without a lease the others may be counting on the watchdog, so neither an exit nor a restart may put it off.
  const bool has_lease = lease.right == Right::held;
  const bool exits_cleanly = effects.exit && has_lease;
  if (!is_in_force || exits_cleanly || (!guards_database_ && !may_run_groups(view))) {
    return;
  }
  const bool must_stop =
      (guards_database_ && !may_write(record, view.settings.self)) || (!has_lease && !host_has_booted_);
  // A lease can be endless, and a loop that hangs must still starve it.
  effects.reset.feed_watchdog_until =
      must_stop ? Instant::min() : std::min(lease.until, view.now.after(usable_part(view.settings.node_timeout)));
}

void describe_resets(const View& view, Snapshot& snapshot) {
  const Resets& resets = view.record.resets;
  if (const NodeName leader = tie_leader(view); !leader.empty()) {
    snapshot.activity = view.report_of(leader)->reset.tie->activity;
  }
  for (const auto& [node, voice] : view.members) {
    for (const auto& [label, result] : voice.report->reset.devices) {
      if (!result.ok) {
        snapshot.warnings.push_back(fmt::format("The reset device {} fails on {}: {}.", label, node, result.detail));
      }
    }
    if (voice.report->reset.seal && !voice.report->reset.tie) {
      snapshot.warnings.push_back(fmt::format(
          "{} waits for the node that was ending a tie. If that one is gone for good, run efmctl force-quorum.", node));
    }
  }
  for (const auto& [node, open] : resets.cases) {
    if (!open.is_down && open.failures > 0 && !methods_for(reset_plan(view.record), node).empty()) {
      snapshot.warnings.push_back(fmt::format("{} could not be reset: {}.", node, open.detail));
    }
  }
  if (const NodeSet& nodes = view.report_of(view.settings.self)->reset.other_clocks; !nodes.empty()) {
    snapshot.warnings.push_back(fmt::format(
        "The clock of {} is more than {} from that of {}, so a tie could leave both halves off. Synchronise them.",
        to_string(nodes), to_string(view.settings.node_timeout / 2), view.settings.self));
  }
  if (view.settings.reset.has_founding_devices) {
    snapshot.warnings.push_back(fmt::format(
        "The cluster has been formed, so remove tie.founding.file on {}. With it, a node that has lost its state may "
        "reset the others.",
        view.settings.self));
  }
  const std::string& wished = view.settings.reset.tie_breaker;
  if (!wished.empty() && wished != "primary" && !view.record.members.contains(wished)) {
    snapshot.warnings.push_back(fmt::format("tie.breaker names {}, which is not a member of the cluster.", wished));
  }
}

}  // namespace efm::core
