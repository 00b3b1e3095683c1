#include "core/status.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/failover/succession.h"
#include "core/primary/planned/planned_coordinator.h"
#include "core/primary/readiness/readiness.h"
#include "core/primary/role/failback.h"
#include "core/primary/synchronous/orders.h"
#include "core/reset/resetter.h"
#include "core/services/group_status.h"

namespace efm::core {
namespace {

NodeStatus describe_member(const View& view, const Gossip& gossip, const NodeName& node, const Member& member) {
  NodeStatus status{.heard = view.report_of(node) != nullptr};
  if (const Peer* peer = gossip.find(node); peer != nullptr && peer->id == member.id) {
    status.last_heard = view.now.instant() - peer->last_heard.value();
    status.report = without_secrets(peer->report);
  }
  const auto& watches = view.report_of(view.settings.self)->watches;
  if (const auto watch = watches.find(node); !status.heard && watch != watches.end()) {
    status.probe = watch->second.answer;
  }
  return status;
}

std::string describe_activity(const View& view, const NodeName& coordinator) {
  const Report* report = view.report_of(coordinator);
  std::string detail = report == nullptr ? "" : report->activity;
  if (const auto& operation = view.record.operation) {
    return fmt::format("A {} is under way, in the step \"{}\". {}", to_string(operation->kind),
                       to_string(operation->phase), detail);
  }
  if (!hears_majority(view)) {
    return fmt::format("This agent hears no majority of the voters ({}), so nobody can be promoted on its side.",
                       to_string(view.record.voters));
  }
  return detail;
}

void warn_of_connections(const View& view, std::vector<std::string>& warnings) {
  constexpr std::chrono::days notice{30};
  for (const auto& [node, failure] : view.settings.unreachable_peers) {
    if (view.report_of(node) == nullptr) {
      warnings.push_back(fmt::format("{} cannot reach the agent on {}: {}.", view.settings.self, node, failure));
    }
  }
  for (const auto& [node, voice] : view.members) {
    const Duration left = voice.report->certificate_expiry.value_or(WallTime::max()) - view.now.wall();
    if (left < notice) {
      const auto days = std::chrono::ceil<std::chrono::days>(left).count();
      warnings.push_back(fmt::format("A certificate that {} has loaded {}. Renew it.", node,
                                     days > 0 ? fmt::format("expires within {} day(s)", days) : "has expired"));
    }
  }
}

std::string describe_rebuild(const Record& record, const NodeName& node, const std::optional<Rebuild>& rebuild) {
  if (rebuild && rebuild->ending == Ending::none) {
    const std::uint64_t total = std::max(rebuild->bytes_total, rebuild->bytes_done);
    return fmt::format("{} is being made a standby{}{}{}.", node, rebuild->detail.empty() ? "" : ": ", rebuild->detail,
                       total == 0 ? "" : fmt::format(", {}%", rebuild->bytes_done * 100 / total));
  }
  if (find_standing_order(record, node) == nullptr) {
    return {};
  }
  const bool has_failed = rebuild && rebuild->ending == Ending::cancelled;
  return fmt::format("{} has yet to follow the adopted primary{}.", node, has_failed ? ": " + rebuild->detail : "");
}

std::vector<std::string> collect_warnings(const View& view) {
  std::vector<std::string> warnings = setting_differences(view);
  warn_of_connections(view, warnings);
  std::ranges::move(planned_warnings(view), std::back_inserter(warnings));
  std::ranges::move(placement_warnings(view), std::back_inserter(warnings));
  for (const auto& [node, voice] : view.members) {
    const Database& database = voice.report->database;
    if (!voice.report->violation.empty()) {
      warnings.push_back(
          fmt::format("The agent on {} has refused a faulty record: {}.", node, voice.report->violation));
    }
    if (const std::string& warning = voice.report->guard_warning;
        !warning.empty() && std::ranges::find(warnings, warning) == warnings.end()) {
      warnings.push_back(warning);
    }
    if (view.settings.synchronous_mode != SynchronousMode::unmanaged && database.streaming &&
        !has_own_name(view.record, node)) {
      warnings.push_back(
          fmt::format("{} cannot be a synchronous standby: its primary_conninfo needs an application_name that no "
                      "other receiver has.",
                      node));
    }
    // The obstacles tell of a promotion by hand.
    if (const std::string rebuild = describe_rebuild(view.record, node, voice.report->rebuild); !rebuild.empty()) {
      warnings.push_back(rebuild);
    } else if (!voice.report->hindrance.empty() && !voice.report->promoted_by_hand) {
      warnings.push_back(voice.report->hindrance);
    } else if (is_foreign(view.record, database) &&
               (node != view.record.primary.owner || !replacement_obstacle(view))) {
      warnings.push_back(
          fmt::format("The database on {} belongs to another cluster: its system identifier is {}, not {}.", node,
                      database.system_id, view.record.primary.system_id));
    } else if (voice.report->diverged) {
      warnings.push_back(fmt::format("{} has diverged from the primary, and needs a rewind or a new clone.", node));
    } else if (voice.report->role == Role::standby && is_running_standby(database) && database.replay_paused) {
      warnings.push_back(fmt::format("Replay is paused on {}.", node));
    }
  }
  for (const auto& [node, voice] : view.applicants) {
    if (view.record.members.contains(node)) {
      warnings.push_back(fmt::format("The agent on {} has lost its state, and waits to join afresh.", node));
    }
  }
  return warnings;
}

}  // namespace

std::vector<std::string> setting_differences(const View& view) {
  std::vector<std::string> differences;
  for (const auto& [name, own_value] : view.settings.shared_settings) {
    for (const auto& [node, voice] : view.members) {
      const auto theirs = voice.report->shared_settings.find(name);
      if (theirs != voice.report->shared_settings.end() && theirs->second != own_value) {
        differences.push_back(fmt::format("{} must be the same on every node. It is '{}' on {} and '{}' on {}.", name,
                                          own_value, view.settings.self, theirs->second, node));
      }
    }
  }
  return differences;
}

Report without_secrets(Report report) {
  report.database.upstream_settings = {};
  report.database.configuration.digests.clear();
  report.requests.clear();
  return report;
}

void describe_cluster(const View& view, const Gossip& gossip, Snapshot& snapshot) {
  snapshot.record = view.record;
  snapshot.record->services = {};
  // Their values may be secret.
  snapshot.record->planned.settings.clear();
  snapshot.record->planned.change.reset();
  snapshot.services = describe_services(view);
  for (const auto& [node, member] : view.record.members) {
    if (node != view.settings.self) {
      snapshot.nodes[node] = describe_member(view, gossip, node, member);
    }
    if (member.id == view.consensus.leader && view.report_of(node) != nullptr) {
      snapshot.coordinator = node;
    }
  }
  for (const Obstacle& obstacle : node_loss_obstacles(view)) {
    snapshot.obstacles.push_back(obstacle.text);
  }
  snapshot.failover_ready = snapshot.obstacles.empty();
  snapshot.successor = best_candidate(view, standby_positions(view)).value_or("");
  snapshot.activity = describe_activity(view, snapshot.coordinator);
  snapshot.warnings = collect_warnings(view);
  snapshot.concerns = all_concerns(view);
  for (const Concern& concern : snapshot.concerns) {
    if (!concern.is_advice) {
      snapshot.warnings.push_back(to_string(concern));
    }
  }
  std::erase_if(snapshot.warnings, [&](const std::string& warning) {
    return std::ranges::find(snapshot.obstacles, warning) != snapshot.obstacles.end();
  });
  describe_resets(view, snapshot);
}

}  // namespace efm::core
