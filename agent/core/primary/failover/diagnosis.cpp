#include "core/primary/failover/diagnosis.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/lease.h"
#include "core/cluster/node.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/evidence.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/failover/succession.h"
#include "core/primary/readiness/readiness.h"
#include "core/reset/orders.h"

namespace efm::core {
namespace {

std::string describe_symptom(const View& view, const Findings& findings) {
  const NodeName& owner = view.record.primary.owner;
  const Report* report = view.owner_report();
  if (!findings.reports_failure) {
    return fmt::format("The agent of the primary {} has been silent for {}.", owner,
                       to_string(view.settings.node_timeout));
  }
  if (report != nullptr && report->condition == Condition::isolated) {
    return fmt::format("The primary {} is cut off from most of the voters.", owner);
  }
  std::string cause;
  if (report != nullptr) {
    cause = report->database.fault.empty() ? report->database.error : report->database.fault;
  }
  return fmt::format("The database of the primary {} has failed{}.", owner,
                     cause.empty() ? "" : fmt::format(" ({})", cause));
}

std::optional<Obstacle> protection_obstacle(const View& view) {
  const Record& record = view.record;
  const NodeName& owner = record.primary.owner;
  if (record.paused) {
    return Obstacle{Obstacle::paused, "The cluster is paused; efmctl unpause ends that."};
  }
  if (record.protection == Protection::resuming) {
    return Obstacle{Obstacle::unprotected,
                    fmt::format("The agent on {} has yet to confirm the primary's lease.", owner)};
  }
  if (record.protection == Protection::on) {
    return std::nullopt;
  }
  const Member* member = find_member(record, owner);
  if (member != nullptr && member->presence == Presence::departed) {
    return Obstacle{Obstacle::unprotected, fmt::format("The agent on the primary {} was stopped on purpose.", owner)};
  }
  return Obstacle{Obstacle::unprotected, "Failover is paused until the agents that were stopped are back."};
}

std::optional<Obstacle> quorum_obstacle(const View& view) {
  NodeSet survivors = heard_members(view);
  survivors.erase(view.record.primary.owner);
  std::erase_if(survivors, [&](const NodeName& node) {
    return view.report_of(node)->leaving || find_member(view.record, node)->presence == Presence::departed;
  });
  for (const NodeSet& voters : voter_sets_of(view.record, view.record.primary.owner)) {
    if (!is_majority(survivors, voters) && !(voters == view.record.voters && can_break_tie(view.record, survivors))) {
      return Obstacle{Obstacle::no_majority,
                      fmt::format("Without the primary's node, the agents that can be heard are no majority of the "
                                  "voters ({}). Only a failure of its database alone can be handled.",
                                  to_string(voters))};
    }
  }
  if (view.consensus.leader == NodeId{}) {
    return Obstacle{Obstacle::no_coordinator, "The agents have yet to elect a coordinator."};
  }
  if (!view.consensus.settled) {
    return Obstacle{Obstacle::unsettled, "A change of the voters is under way."};
  }
  return std::nullopt;
}

void add_obstacle(std::vector<Obstacle>& obstacles, std::optional<Obstacle> obstacle) {
  if (obstacle) {
    obstacles.push_back(std::move(*obstacle));
  }
}

}  // namespace

Diagnosis diagnose_primary(const View& view) {
  const NodeName& owner = view.record.primary.owner;
  const Findings findings = findings_on(view, owner);
  if (!findings.reports_failure && !is_silent(view, owner)) {
    return {};
  }
  Diagnosis diagnosis{Verdict::suspect, describe_symptom(view, findings)};

  // An agent that reports a failure will stop its server, so only what answers now speaks against it.
  const Report* report = view.owner_report();
  const bool will_stop_it = report != nullptr && report->condition == Condition::failed;
  if (will_stop_it && !report->database.fault.empty()) {
    diagnosis.verdict = Verdict::failed;
    return diagnosis;
  }
  NodeSet witnesses = will_stop_it ? findings.writable : findings.promised;
  witnesses.insert(findings.refused.begin(), findings.refused.end());
  if (!witnesses.empty()) {
    diagnosis.doubt = Obstacle{report == nullptr ? Obstacle::primary_agent_absent : Obstacle::database_answers,
                               fmt::format("Its database still answers {}.", to_string(witnesses))};
    return diagnosis;
  }
  if (!findings.pending.empty() || (!will_stop_it && !findings.vip_pending.empty())) {
    return diagnosis;
  }
  if (findings.tested.empty() && !will_stop_it) {
    diagnosis.doubt = Obstacle{Obstacle::database_untested, "No agent can try its database; their logs say why."};
  } else if (!will_stop_it) {
    diagnosis.doubt = vip_obstacle(view, findings);
  }
  diagnosis.verdict = diagnosis.doubt ? Verdict::suspect : Verdict::failed;
  return diagnosis;
}

std::optional<Obstacle> vip_obstacle(const View& view, const Findings& findings) {
  const bool has_vip =
      std::ranges::any_of(view.members, [](const auto& voice) { return !voice.second.report->vip.empty(); });
  if (!has_vip || !view.settings.check_vip) {
    return std::nullopt;
  }
  if (!findings.vip_answers.empty()) {
    return Obstacle{Obstacle::vip_answers,
                    fmt::format("The virtual IP still answers the pings of {}.", to_string(findings.vip_answers))};
  }
  if (!findings.vip_pending.empty()) {
    return Obstacle{Obstacle::vip_pending, "The virtual IP is being checked."};
  }
  if (findings.vip_silent.empty()) {
    return Obstacle{Obstacle::vip_untested, "No agent can ping the virtual IP; that takes the capability CAP_NET_RAW."};
  }
  return std::nullopt;
}

std::vector<Obstacle> failover_obstacles(const View& view) {
  std::vector<Obstacle> obstacles;
  add_obstacle(obstacles, replacement_obstacle(view));
  add_obstacle(obstacles, dispute_obstacle(view));
  add_obstacle(obstacles, adoption_obstacle(view));
  if (!view.settings.auto_failover) {
    obstacles.push_back({Obstacle::auto_failover_off, "auto.failover is false; efmctl promote starts a failover."});
  }
  add_obstacle(obstacles, protection_obstacle(view));
  const auto candidate = candidate_obstacle(view);
  add_obstacle(obstacles, candidate ? candidate : commit_obstacle(view, standby_positions(view)));
  return obstacles;
}

std::vector<Obstacle> node_loss_obstacles(const View& view) {
  const Record& record = view.record;
  if (record.primary.owner.empty()) {
    return {{Obstacle::no_primary, "No primary database has been found."}};
  }
  if (record.operation) {
    return {{Obstacle::busy, fmt::format("A {} is under way.", to_string(record.operation->kind))}};
  }
  std::vector<Obstacle> obstacles = failover_obstacles(view);
  add_obstacle(obstacles, quorum_obstacle(view));
  if (view.settings.reset.database_takeover_is_fenced && !can_be_brought_down(record, record.primary.owner)) {
    obstacles.push_back(
        {Obstacle::no_reset_device, "db.takeover is fenced, and the primary's node has no reset device or watchdog."});
  }
  std::ranges::move(readiness_obstacles(view), std::back_inserter(obstacles));
  return obstacles;
}

}  // namespace efm::core
