#include "core/primary/failover/watcher.h"

#include <algorithm>
#include <utility>

#include "core/cluster/node.h"

namespace efm::core {
namespace {

// While the primary is being changed, every pause is part of the outage.
constexpr Duration urgent_pause{20};
constexpr Duration longest_pause{250};

Duration pause_between_observations(const View& view) {
  return view.record.operation ? urgent_pause : std::min(longest_pause, view.settings.heartbeat_interval());
}

// Nothing waits for a look at a node that the record has done with.
bool is_only_kept_in_sight(const View& view, const NodeName& node) {
  const Presence presence = view.record.members.at(node).presence;
  return presence != Presence::present && !owns_anything(view.record, node) &&
         !(presence == Presence::missing && can_be_brought_down(view.record, node));
}

bool needs_watching(const View& view, const NodeName& node) {
  const auto voice = view.members.find(node);
  const bool is_late = voice == view.members.end() || voice->second.late;
  if (node == view.record.primary.owner) {
    return is_late || view.record.operation || voice->second.report->condition != Condition::healthy;
  }
  if (is_late) {
    // A database that answers shows that the host is up, and may still run its groups. It may be promoted by hand, too.
    return true;
  }
  const Report& report = *voice->second.report;
  return report.role != Role::idle && report.condition == Condition::failed;
}

// A server that is starting up or shutting down may have writers, now or soon. So may a candidate that is still
// replaying, or has been asked to end that: a request to promote cannot be withdrawn.
bool may_come_to_write(const ProbeResult& result, const std::optional<ProbeResult>& previous, bool is_being_promoted) {
  if (result.answer != ProbeAnswer::read_only) {
    return result.answer != ProbeAnswer::none && result.answer != ProbeAnswer::untested;
  }
  const bool is_replaying =
      previous && previous->answer == ProbeAnswer::read_only && previous->replayed != result.replayed;
  return is_being_promoted && (is_replaying || result.promoting);
}

}  // namespace

void Watcher::on_probe(const NodeName& node, const ProbeResult& result, const Settings& settings, Instant now) {
  const auto began = probing_.extract(node);
  const auto found = targets_.find(node);
  if (!began || found == targets_.end() || began.mapped() < found->second.since) {
    return;
  }
  Target& target = found->second;
  if (may_come_to_write(result, target.probe, target.is_being_promoted)) {
    target.promised_until = now + settings.node_timeout;
  }
  target.probe = result;
  target.probed_at = now;
}

void Watcher::on_ping(Echo echo, Instant now) {
  const auto ping = std::exchange(pinging_, std::nullopt);
  const auto found = ping ? targets_.find(ping->first) : targets_.end();
  if (found == targets_.end() || ping->second < found->second.since) {
    return;
  }
  Target& target = found->second;
  target.echo = echo;
  target.pinged_at = now;
  if (echo == Echo::answers) {
    target.echoed_at = now;
  }
}

std::map<NodeName, Watch> Watcher::decide(const View& view, const std::string& vip, Effects& effects) {
  // What was found of a primary says nothing of the node that has been replaced.
  if (const NodeName former = std::exchange(owner_, view.record.primary.owner); former != owner_) {
    targets_.erase(former);
  }
  std::map<NodeName, Watch> watches;
  for (const auto& [node, member] : view.record.members) {
    if (node == view.settings.self || !view.settings.probes || !member.has_database || !needs_watching(view, node)) {
      continue;
    }
    Target& target = targets_.try_emplace(node, Target{.since = view.now.instant()}).first->second;
    watches[node] = watch(view, node, target, effects);
    watches[node].vip = node == view.record.primary.owner ? watch_vip(view, vip, target, effects) : Echo::untested;
  }
  std::erase_if(targets_, [&](const auto& target) { return !watches.contains(target.first); });
  return watches;
}

Watch Watcher::watch(const View& view, const NodeName& node, Target& target, Effects& effects) {
  const Now& now = view.now;
  const Duration pause =
      is_only_kept_in_sight(view, node) ? view.settings.local_period : pause_between_observations(view);
  if (!probing_.contains(node) && now.has_reached(target.probed_at + pause)) {
    probing_[node] = now.instant();
    effects.probes.push_back(node);
  }
  const auto& operation = view.record.operation;
  target.is_being_promoted = operation && node == view.record.primary.owner && node != operation->old_primary;

  // An owner that we hear may just be back from a partition, and about to regain its lease.
  const Report* report = view.report_of(node);
  target.isolated.run_while(report != nullptr && report->condition == Condition::isolated, now.instant());
  const bool stays_isolated = target.isolated.has_run(view.settings.node_timeout, now);

  return Watch{.answer = target.probe ? std::optional{target.probe->answer} : std::nullopt,
               .promised = !now.has_reached(target.promised_until),
               .promoting = target.probe && target.probe->promoting,
               .reports_failure = stays_isolated || (report != nullptr && report->condition == Condition::failed),
               .system_id = target.probe ? target.probe->system_id : 0};
}

Echo Watcher::watch_vip(const View& view, const std::string& vip, Target& target, Effects& effects) {
  if (vip.empty() || !view.settings.check_vip) {
    return Echo::untested;
  }
  const Now& now = view.now;
  if (!pinging_ && now.has_reached(target.pinged_at + pause_between_observations(view))) {
    pinging_ = {view.record.primary.owner, now.instant()};
    effects.ping = vip;
  }
  // Without the owner's word that it has let go, one lost round of pings is not silence.
  const bool was_released = view.record.operation && view.record.operation->owner_stopped;
  if (!was_released && !now.has_reached(target.echoed_at + view.settings.node_timeout / 2)) {
    return Echo::answers;
  }
  return target.echo;
}

}  // namespace efm::core
