#include "core/agent.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "core/base/text.h"
#include "core/cluster/announcements.h"
#include "core/cluster/departure.h"
#include "core/cluster/founding.h"
#include "core/cluster/invariants.h"
#include "core/cluster/node.h"
#include "core/cluster/quorum.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/lag.h"
#include "core/primary/reactions.h"
#include "core/status.h"

namespace efm::core {
namespace {

// A peer's promise is believed up to this length.
constexpr Duration longest_promise = std::chrono::hours{1};

// Whom to dial and whom to admit. The newest record that anyone has tells, so that an agent which was away can be
// reached by a coordinator that joined meanwhile.
Peering choose_peering(const Settings& settings, const Report& own, const Voices& voices) {
  Peering peering;
  const Report* newest = &own;
  for (const auto& [node, voice] : voices) {
    peering.peers[node] = voice.port;
    newest = voice.report->version > newest->version ? voice.report : newest;
  }
  peering.peers.insert(newest->directory.begin(), newest->directory.end());
  if (own.cluster_id == 0) {
    peering.peers.insert(settings.seeds.begin(), settings.seeds.end());
  } else {
    peering.allowed = newest->allowed;
    for (const auto& [node, port] : newest->directory) {
      peering.allowed->insert(node);
    }
  }
  peering.peers.erase(settings.self);
  return peering;
}

}  // namespace

Agent::Agent(Settings settings, Origin origin)
    : settings_{std::move(settings)},
      id_{origin.id},
      run_{origin.run},
      started_at_{origin.started_at},
      record_{std::move(origin.record)},
      gossip_{origin.run},
      promises_{origin.started_at + std::max(origin.earlier_promise_length, settings_.node_timeout)},
      local_database_{settings_, origin.memory,
                      origin.host_has_booted || (record_ && record_->planned.to_start.contains(settings_.self))},
      resetter_{origin.run, origin.started_at, origin.host_has_booted, std::move(origin.founding_plan),
                [](const View& view) { return failover_obstacles(view).empty(); }},
      may_promise_{!origin.host_has_booted},
      knows_its_seal_{!record_} {
  if (record_ && refuses(violation_in(*record_))) {
    throw std::runtime_error{fmt::format("the record in state.dir is faulty: {}", report_.violation)};
  }
  describe_self();
}

bool Agent::on_heartbeat(const Sender& sender, Heartbeat heartbeat, Instant now) {
  if (record_ && heartbeat.report && heartbeat.report->cluster_id != 0 &&
      heartbeat.report->cluster_id != record_->cluster_id) {
    if (foreign_agents_.size() < max_members && foreign_agents_.insert(sender.name).second) {
      effects_.events.push_back(announce::foreign_agent(sender.name));
    }
    return true;
  }
  const bool has_report = heartbeat.report.has_value();
  Peer* peer = gossip_.receive(sender, heartbeat, settings_, now);
  const Member* member = record_ ? find_member(*record_, sender.name) : nullptr;
  if (peer == nullptr || member == nullptr || member->id != sender.id) {
    return true;
  }
  if (knows_its_seal_ && may_trade_promises(report_.reset, peer->report.reset)) {
    trade_promises(sender.name, heartbeat, *peer, now);
  }
  return has_report || peer->is_owed_heartbeat || report_.lease_version == 0 || leaving_since_;
}

void Agent::trade_promises(const NodeName& node, const Heartbeat& heartbeat, Peer& peer, Instant now) {
  if (const auto& promise = heartbeat.promise;
      promise && promise->run == run_ && promise->sent_at <= now && promise->length <= longest_promise) {
    lease_.accept(node, *promise);
  }
  if (may_promise_ && is_member() && !is_barred(*record_, node, heartbeat.run) &&
      promises_.give(*record_, node, heartbeat.epoch, now + settings_.node_timeout)) {
    // The first promise in a while may be what its holder is waiting for.
    if (!peer.promise || heartbeat.sent_at >= peer.promise->sent_at + settings_.lateness()) {
      peer.is_owed_heartbeat = true;
    }
    peer.promise = Promise{heartbeat.run, heartbeat.sent_at, settings_.node_timeout};
  }
}

void Agent::on_record(Record record) {
  if (record_ &&
      std::pair{record.resets.generation, record.version} <= std::pair{record_->resets.generation, record_->version}) {
    return;
  }
  // The lease is safe against an agent whose record is behind, so staying behind can never make a second writer.
  has_refused_record_ = refuses(violation_in(record));
  if (has_refused_record_) {
    return;
  }
  coordinator_.on_record(record, effects_);
  react_to_change(record_.value_or(Record{}), record, settings_.self, effects_);
  record_ = std::move(record);
  report_.reset.generation = record_->resets.generation;
}

void Agent::on_consensus(Consensus consensus) {
  consensus_ = std::move(consensus);
  knows_its_seal_ = knows_its_seal_ || consensus_.seal;
  report_.reset.seal = consensus_.seal.value_or(report_.reset.seal);
}

void Agent::on_database(const Database& database, Instant observation_began) {
  local_database_.on_database(readiness_.with_fault(database), observation_began);
  follower_faults_.on_observation(observation_began);
}

void Agent::on_task_result(Lane lane, const TaskResult& result, const Database& database, Instant observation_began,
                           Instant now) {
  on_database(database, observation_began);
  switch (lane) {
    case Lane::fence:
      return local_database_.on_fence_result(result, now, effects_);
    case Lane::control:
      return local_database_.on_control_result(result, now, effects_);
    case Lane::maintenance:
      return maintenance_.on_result(result, settings_, effects_);
    case Lane::settings:
      return settings_writer_.on_result(result, settings_, now, effects_);
  }
}

void Agent::on_progress(std::string detail, std::uint64_t bytes_done, std::uint64_t bytes_total) {
  local_database_.on_progress(std::move(detail), bytes_done, bytes_total);
}

void Agent::on_probe(const NodeName& node, const ProbeResult& result, Instant now) {
  watcher_.on_probe(node, result, settings_, now);
}

void Agent::on_action_result(ActionId id, const ActionResult& result, Instant now) {
  groups_.on_result(id, result, now, effects_);
}

void Agent::on_policy_answer(const std::string& group, Version due, PolicyAnswer answer) {
  coordinator_.groups().on_answer(group, due, std::move(answer));
}

void Agent::on_device_check(const std::string& label, const DeviceResult& result) {
  resetter_.device_checker().on_result(label, result, settings_, effects_);
}

void Agent::on_command(RequestId id, const ClusterCommand& command, Instant now) {
  const Now moment{now, WallTime{}};
  if (refuse_outside_cluster(id)) {
    return;
  }
  const View view = make_view(moment);
  if (const auto reply = refuse_beside_older_agents(view, command)) {
    effects_.replies[id] = *reply;
  } else if (!readiness_.holds_back(view, id, command)) {
    requests_.add(id, command, now, effects_);
  }
}

void Agent::on_command(RequestId id, const command::Resume& /*command*/, Instant now) {
  if (!refuse_outside_cluster(id)) {
    local_database_.ask_to_resume(id, now, effects_);
  }
}

void Agent::on_command(RequestId id, const command::CreateStandby& command, Instant now) {
  if (!refuse_outside_cluster(id)) {
    const Now moment{now, WallTime{}};
    const Reply reply = local_database_.create_standby(make_view(moment), id, command, effects_);
    effects_.replies[id] = reply;
  }
}

void Agent::on_command(RequestId id, const command::ForceQuorum& /*command*/, Instant now) {
  if (!refuse_outside_cluster(id)) {
    resetter_.tie().force(id, now, effects_);
  }
}

void Agent::on_command(RequestId id, const command::CheckDevices& /*command*/, Instant now) {
  if (!refuse_outside_cluster(id)) {
    resetter_.device_checker().inquire(id, now, effects_);
  }
}

void Agent::on_command(RequestId id, const command::CheckReadiness& /*command*/, Instant now) {
  if (!refuse_outside_cluster(id)) {
    readiness_.inquire(id, now, effects_);
  }
}

void Agent::on_settings(Settings settings) {
  // Promises of the present length are out, and a restart must know how long they can be.
  settings.node_timeout = settings_.node_timeout;
  settings_ = std::move(settings);
}

void Agent::leave(Instant now) {
  leaving_since_ = leaving_since_.value_or(now);
}

Effects Agent::decide(Instant instant, WallTime wall) {
  const Now now{instant, wall};
  if (record_ && record_->stopping.contains(run_)) {
    leave(instant);
  }
  report_.leaving = report_.leaving || (leaving_since_ && has_taken_roll(gossip_, settings_, *leaving_since_, now));
  describe_self();
  if (is_member()) {
    decide_as_member(now);
  } else {
    decide_as_outsider(now);
  }
  if (effects_.proposal && refuses(violation_in_change(record_.value(), *effects_.proposal))) {
    effects_.proposal.reset();
  }
  if (effects_.recovery && refuses(violation_in(effects_.recovery->record))) {
    effects_.recovery.reset();
  }
  speak(now);
  effects_.wake_at = now.next_deadline();
  return std::exchange(effects_, {});
}

Snapshot Agent::snapshot(Instant instant, WallTime wall) const {
  Snapshot snapshot{.self = settings_.self, .taken_at = wall, .minimum_standbys = settings_.minimum_standbys};
  snapshot.nodes[settings_.self] = NodeStatus{true, Duration{}, without_secrets(report_)};
  snapshot.rebuild = local_database_.rebuild();
  if (is_member()) {
    const Now now{instant, wall};
    describe_cluster(make_view(now), gossip_, snapshot);
  } else {
    snapshot.activity = "This agent waits for the agents in its nodes file, and for a place on the allowed list.";
    if (report_.reset.tie) {
      snapshot.activity = report_.reset.tie->activity;
    }
    const NodeName& founder = report_.backs;
    if (!record_ && !founder.empty() && founder != settings_.self &&
        !gossip_.voices(settings_, Now{instant, wall}).contains(founder)) {
      snapshot.activity = fmt::format(
          "This agent has chosen {} as the cluster's founder, and no longer hears it. Bring it back; or, if it has "
          "founded nothing, restart the agents that chose it.",
          founder);
    }
    snapshot.obstacles = {"This agent has not joined a cluster."};
  }
  return snapshot;
}

bool Agent::refuses(const std::string& violation) {
  if (std::exchange(report_.violation, violation) != violation && !violation.empty()) {
    effects_.events.push_back(announce::record_refused(settings_.self, violation));
  }
  return !violation.empty();
}

bool Agent::is_member() const {
  const Member* member = record_ ? find_member(*record_, settings_.self) : nullptr;
  return member != nullptr && member->id == id_;
}

bool Agent::refuse_outside_cluster(RequestId id) {
  if (!is_member()) {
    effects_.replies[id] = refusal("This agent has not joined a cluster yet.");
  }
  return !is_member();
}

View Agent::make_view(const Now& now) const {
  // With a record that is behind its own log, an agent must neither coordinate nor take part in a tie.
  View view{settings_, record_.value(), now, has_refused_record_ ? Consensus{} : consensus_};
  for (const auto& [node, voice] : gossip_.voices(settings_, now)) {
    const Member* member = find_member(view.record, node);
    const bool is_known = member != nullptr && member->id == voice.id;
    (is_known ? view.members : view.applicants).emplace(node, voice);
  }
  view.members[settings_.self] = Voice{id_, settings_.port, run_, false, &report_, view.record.epoch};
  return view;
}

void Agent::decide_as_member(const Now& now) {
  const View view = make_view(now);
  track_majority(view);
  report_.released = promises_.released(view.record, now);
  // The guard knows nothing of resets, so a barred node's server is stopped like any other.
  const bool may_hold_lease = !is_barred(view.record, settings_.self, run_);
  // And a watchdog would reset the host of a server that runs on without its lease.
  const bool relies_on_guard = may_hold_lease && report_.reset.watchdog == Duration{};
  local_database_.on_guard(relies_on_guard && guard_.is_enforcing(settings_.self));
  // Nor is a server left suspended that nobody would wake or stop.
  local_database_.allow_suspension(relies_on_guard && !report_.leaving);
  remember_last_write(view);
  poolers_.observe(view, report_.poolers);
  local_database_.allow_shutdown(poolers_.may_stop_primary(view));

  const LeaseStatus lease = find_lease_status(view);
  // Former voters, and a waiver, count for as long as the commit guard may be going by them.
  report_.lease_version = lease.right == Right::held ? guard_.version_in_force(view) : 0;
  // The primary's waiver covers no group: another node may be given one whose lease has lapsed.
  const bool is_waived = view.record.protection == Protection::waived && lease.right != Right::held;
  const Right by_waiver = is_waived && is_confirmed_by_most_nodes(view) ? Right::held : Right::tolerated;
  const LeaseStatus for_database = is_waived ? LeaseStatus{by_waiver, Instant::max()} : lease;
  settings_writer_.decide(view, local_database_.local(), local_database_.is_changing_server(), effects_);
  local_database_.hold_start_back(settings_writer_.holds_start_back());
  local_database_.decide(view, relies_on_guard ? guard_.extend(view, for_database, effects_) : for_database, effects_);
  groups_.decide(view, lease, report_.leaving, effects_);
  report_.services = follower_faults_.report(view, groups_.report(), effects_);
  maintenance_.decide(view, local_database_.local(), effects_);
  describe_self();
  // An older agent would borrow the path of a passfile that it never writes. Offered nothing, it logs in as db.user.
  std::string& lent = report_.database.upstream_settings.conninfo;
  const auto is_older = [](const auto& voice) { return !voice.second.report->planned; };
  if (contains(lent, agents_passfile_name) && std::ranges::any_of(view.members, is_older)) {
    lent.clear();
  }

  const Peer* owner = gossip_.find(view.record.primary.owner);
  report_.watches = watcher_.decide(view, owner != nullptr ? owner->report.vip : settings_.vip, effects_);
  report_.primary_position = remembered_primary_position(view, owner);
  if (may_promise_ && may_hold_lease) {
    guard_.decide(view, lease_.end(view.record.voters, settings_.self), promises_, effects_);
  }

  poolers_.decide(view, effects_);
  resetter_.decide(view, gossip_, report_.reset, effects_);
  readiness_.decide(view, report_.readiness, requests_, effects_);

  // The coordinator may be this very agent, so requests are looked at before it and after it.
  report_.requests = requests_.decide(view, effects_);
  coordinator_.decide(view, effects_);
  report_.replies = coordinator_.replies();
  report_.requests = requests_.decide(view, effects_);
  if (std::exchange(report_.activity, coordinator_.activity()) != report_.activity && !report_.activity.empty()) {
    effects_.notes.push_back(report_.activity);
  }

  const bool is_free = may_depart(view) && !local_database_.is_fencing() && guard_.has_delivered(view.record);
  effects_.exit = report_.leaving && groups_.may_exit() &&
                  (is_free || now.has_reached(leaving_since_.value() + departure_limit(settings_)));
  const LocalState& local = local_database_.local();
  const bool is_unobserved = settings_.has_database && local.database.state == ServerState::unknown;
  resetter_.tend_watchdog(view, lease, local.taking_role || is_alive_as_primary(local.database) || is_unobserved,
                          report_.reset, effects_);
}

void Agent::decide_as_outsider(const Now& now) {
  effects_.exit = report_.leaving;
  if (record_ || has_founded_ || has_refused_record_) {
    return;
  }
  const Voices voices = gossip_.voices(settings_, now);
  report_.backs = choose_founder(settings_, report_.backs, voices);
  const bool has_won_tie = resetter_.decide_before_founding(settings_, now, gossip_, report_, effects_);
  effects_.founding = found_cluster(settings_, id_, report_, voices, has_won_tie);
  has_founded_ = effects_.founding.has_value();
}

void Agent::track_majority(const View& view) {
  const Record& record = view.record;
  const Now& now = view.now;
  const bool in_majority = hears_majority(view);
  in_majority_.run_while(in_majority, now.instant());
  in_minority_.run_while(!in_majority, now.instant());

  const bool is_current = has_newest_record(view);
  if (is_majority(welcoming_members(view), record.voters) && is_current && !std::exchange(has_joined_majority_, true)) {
    may_promise_ = true;
    effects_.joined_majority = true;
  }
  may_promise_ = may_promise_ || (is_current && cannot_have_missed_changes(view));

  // After a time in the minority, the others get a whole timeout to be heard again.
  NodeSet unheard =
      nodes_where(record.members, [&](const NodeName& node, const Member&) { return !view.members.contains(node); });
  NodeSet silent = in_majority_.has_run(settings_.node_timeout, now) ? unheard : NodeSet{};
  // Neighbours that were cut off with a returning node may have missed the virtual IP's move.
  effects_.announce_vip = report_.holds_vip && !std::ranges::includes(silent, report_.silent);
  report_.silent = std::move(silent);

  // Of a minority, one agent speaks. Agents that were stopped on purpose are not missed.
  std::erase_if(unheard, [&](const NodeName& node) { return record.members.at(node).presence == Presence::departed; });
  const Duration patience = has_joined_majority_ ? settings_.lateness() : 2 * settings_.node_timeout;
  const bool speaks_for_minority = !report_.leaving && view.members.begin()->first == settings_.self;
  if (!was_isolated_ && !unheard.empty() && speaks_for_minority && in_minority_.has_run(patience, now)) {
    was_isolated_ = true;
    effects_.events.push_back(announce::isolation_begun(unheard));
  } else if (in_majority && std::exchange(was_isolated_, false)) {
    effects_.events.push_back(announce::isolation_ended());
  }
}

void Agent::remember_last_write(const View& view) {
  const bool writes = is_owner_writable(view);
  if (writes) {
    last_write_ = {view.record.primary.owner, view.owner_report()->database.wal.received};
  }
  report_.last_write = writes ? LastWrite{} : last_write_;
}

LeaseStatus Agent::find_lease_status(const View& view) const {
  const Record& record = view.record;
  const Instant end = is_barred(record, settings_.self, run_)
                          ? Instant::min()
                          : lease_.end(record.voters, may_promise_ ? std::optional{settings_.self} : std::nullopt);
  if (!view.now.has_reached(end)) {
    return {Right::held, end};
  }
  // The database ran without this agent until now. Stopping it before the others can answer would gain nothing.
  const Instant grace_end = started_at_ + usable_part(settings_.node_timeout);
  return view.now.has_reached(grace_end) ? LeaseStatus{Right::lapsed, end} : LeaseStatus{Right::tolerated, grace_end};
}

void Agent::describe_self() {
  if (record_ && record_->version != report_.version) {
    report_.cluster_id = record_->cluster_id;
    report_.version = record_->version;
    report_.reset.generation = record_->resets.generation;
    report_.allowed = record_->allowed;
    report_.directory.clear();
    for (const auto& [node, member] : record_->members) {
      report_.directory[node] = member.port;
    }
  }
  report_.shared_settings = settings_.shared_settings;
  report_.networks = settings_.networks;
  report_.certificate_expiry = settings_.certificate_expiry;
  report_.promising = may_promise_;
  report_.probes = settings_.probes;
  report_.promotable = settings_.promotable;
  report_.follows_promotions = settings_.auto_reconfigure;
  report_.preferred_standbys = settings_.preferred_standbys;
  report_.wanted_acknowledgements = maintenance_.requested_acknowledgements();
  report_.site = settings_.site;
  report_.serves_wal = settings_.has_database;
  report_.places_primary = true;
  report_.planned = settings_writer_.report();
  report_.synchronous = maintenance_.synchronous_report();
  report_.guard_warning = guard_.warning();
  local_database_.describe(is_member() ? &*record_ : nullptr, report_);
}

void Agent::speak(const Now& now) {
  Peering peering = choose_peering(settings_, report_, gossip_.voices(settings_, now));
  if (record_) {
    for (const auto& [node, member] : record_->members) {
      if (!member.networks.empty() && node != settings_.self) {
        peering.networks[node] = member.networks;
      }
    }
  }
  effects_.heartbeats = gossip_.speak(report_, record_ ? record_->epoch : Epoch{}, peering.peers, settings_, now);
  if (peering != peering_) {
    peering_ = peering;
    effects_.peering = std::move(peering);
  }
}

}  // namespace efm::core
