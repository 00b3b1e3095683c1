#include "core/primary/readiness/checklist.h"

#include <algorithm>

#include "core/cluster/node.h"
#include "core/primary/local/duty.h"
#include "core/primary/poolers/orders.h"

namespace efm::core {
namespace {

bool would_stream_from(const View& view, const NodeName& node) {
  const Report& own = *view.report_of(view.settings.self);
  const Database& database = own.database;
  if (database.state != ServerState::running || is_foreign(view.record, database)) {
    return false;
  }
  if (node == view.record.primary.owner) {
    // A standby that holds its replay back connects only when it needs more WAL.
    return database.upstream == node && !database.streaming && !database.delayed && !database.replay_paused;
  }
  const bool is_repointed = own.role == Role::standby && view.settings.auto_reconfigure &&
                            view.record.members.at(view.settings.self).cascades_from.empty();
  return is_on_priority_list(view.record, node) && (is_repointed || view.is_owner());
}

bool is_vip_accounted_for(const View& view) {
  return std::ranges::all_of(view.record.members, [&](const auto& member) {
    const Report* report = view.report_of(member.first);
    if (member.first == view.settings.self || !member.second.has_database) {
      return true;
    }
    if (report == nullptr) {
      return view.is_owner();
    }
    // The primary may take it at any moment.
    const bool may_hold_it = report->holds_vip || member.first == view.record.primary.owner;
    return !may_hold_it || report->vip != view.settings.vip;
  });
}

// A device takes few sessions at once, so one voter tries it. The primary's are tried by all that may need them.
bool tries_devices_of(const View& view, const NodeName& node) {
  const NodeSet& voters = view.record.voters;
  if (node == view.record.primary.owner) {
    return voters.contains(view.settings.self);
  }
  const auto first = std::ranges::find_if(
      voters, [&](const NodeName& voter) { return voter != node && view.report_of(voter) != nullptr; });
  return first != voters.end() && *first == view.settings.self;
}

ResetMeans means_to_reset(const View& view, const ResetTarget& target) {
  ResetMeans means;
  for (const ResetMethod& method : target.methods) {
    const NodeName runner = owner_of(method);
    if (runner.empty() && tries_devices_of(view, target.node)) {
      means.methods.push_back(method);
    }
    means.has_line = means.has_line || (runner == view.settings.self && !fault_of_lines(view, target.node, method));
  }
  return means;
}

}  // namespace

std::optional<std::string> fault_of_lines(const View& view, const NodeName& node, const ResetMethod& method) {
  for (const auto& [label, result] : view.report_of(view.settings.self)->reset.devices) {
    const auto is_labelled = [&, &text = label](const Outlet& outlet) {
      return !outlet.owner.empty() && text.starts_with(outlet.device + " ") && text.ends_with(" of " + node);
    };
    if (!result.ok && std::ranges::any_of(method.outlets, is_labelled)) {
      return label + ": " + result.detail;
    }
  }
  return std::nullopt;
}

Checklist make_checklist(const View& view) {
  const Database& database = view.report_of(view.settings.self)->database;
  Checklist list{.is_suspended = view.record.operation.has_value(),
                 .primary = view.record.primary.owner,
                 .is_running = database.state == ServerState::running,
                 .in_recovery = database.in_recovery,
                 .upstream = database.upstream_settings,
                 .borrowed = borrowed_settings(view),
                 .may_seek_vip = !view.record.primary.owner.empty() && is_vip_accounted_for(view)};
  list.inquiries = inquiries_of(view.record.planned);
  for (const auto& [node, member] : view.record.members) {
    list.nodes.insert(node);
    if (member.has_database) {
      list.databases.insert(node);
    }
  }
  for (const auto& [node, voice] : view.members) {
    const Report& report = *voice.report;
    list.has_pooler_files = list.has_pooler_files || (report.poolers && !report.poolers->repointed.empty());
    if (report.probes) {
      list.probing.insert(node);
    }
    if (report.readiness) {
      list.inquiries.insert(report.readiness->inquiries.begin(), report.readiness->inquiries.end());
    }
    if (node != view.settings.self && view.settings.probes && report.database.state == ServerState::running) {
      list.servers[node] = {.agent_port = voice.port,
                            .stamp = report.readiness ? report.readiness->stamp : "",
                            .is_upstream = would_stream_from(view, node)};
    }
  }
  for (const std::string& console : view.settings.poolers) {
    // What the agents have paused is no finding.
    const std::optional<PoolerOrder>& order = view.record.poolers;
    const bool is_being_driven = order && order->pending.contains(console) && !order->unreachable.contains(console);
    if (reviewer_of(view, console) == view.settings.self && !is_being_driven) {
      list.reviewed_poolers.insert(console);
      list.vip = known_vip(view);
    }
  }
  for (const ResetTarget& target : reset_plan(view.record)) {
    // The devices of a node that falls silent are left to those who will reset it.
    const auto voice = view.members.find(target.node);
    if (target.node == view.settings.self || voice == view.members.end() || voice->second.late) {
      continue;
    }
    if (ResetMeans means = means_to_reset(view, target); !means.methods.empty() || means.has_line) {
      list.resets[target.node] = std::move(means);
    }
  }
  return list;
}

}  // namespace efm::core
