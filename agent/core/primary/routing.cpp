#include "core/primary/routing.h"

namespace efm::core {
namespace {

bool is_fit_for_clients(const Report& report, bool is_owner) {
  const bool plays_its_role = is_owner ? report.role == Role::primary && is_running_primary(report.database)
                                       : report.role == Role::standby && is_running_standby(report.database);
  return plays_its_role && report.condition == Condition::healthy;
}

bool is_unfit_for_clients(const Report& report, bool is_owner, RoutingRules rules) {
  if (is_owner) {
    return rules.detaches_isolated_primary && report.condition == Condition::isolated;
  }
  const bool is_out = report.role == Role::idle || report.condition == Condition::failed;
  return is_out && report.database.state != ServerState::unknown;
}

}  // namespace

Routing plan_routing(const Snapshot& snapshot, RoutingRules rules) {
  if (!snapshot.record || snapshot.record->primary.owner.empty() || snapshot.record->operation) {
    return {};
  }
  Routing routing{.primary = snapshot.record->primary.owner};
  for (const auto& [node, member] : snapshot.record->members) {
    const NodeStatus& status = snapshot.nodes.at(node);
    const bool is_owner = node == routing.primary;
    if (node == snapshot.self && is_fit_for_clients(status.report, is_owner)) {
      routing.attach = node;
    }
    const bool is_silent = snapshot.coordinator == snapshot.self && !status.heard;
    const bool is_lost = is_owner ? rules.detaches_silent_primary && member.presence == Presence::missing &&
                                        status.probe == ProbeAnswer::writable
                                  : member.presence != Presence::present && status.probe == ProbeAnswer::none;
    const bool is_unfit = node == snapshot.self && is_unfit_for_clients(status.report, is_owner, rules);
    if (member.has_database && (is_unfit || (is_silent && is_lost))) {
      routing.detach.insert(node);
    }
  }
  return routing;
}

}  // namespace efm::core
