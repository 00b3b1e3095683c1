// The JSON names of all that concerns groups. As in schema.h: never change one.
#pragma once

#include <array>
#include <string_view>

#include "codec/codec.h"

namespace efm::codec {

constexpr void fields(core::DomainMember& value, auto&& field) {
  field("node", value.node);
  field("rank", value.rank);
}

constexpr void fields(core::Domain& value, auto&& field) {
  field("members", value.members);
  field("ordered", value.ordered);
  field("restricted", value.restricted);
  field("failback", value.failback);
}

constexpr void fields(core::FailoverPolicy& value, auto&& field) {
  field("domain", value.domain);
  field("script", value.script);
  field("script_timeout", value.script_timeout);
  field("attributes", value.attributes);
  field("recovers_in_place", value.recovers_in_place);
}

constexpr void fields(core::Check& value, auto&& field) {
  field("level", value.level);
  field("interval", value.interval);
  field("timeout", value.timeout);
}

constexpr void fields(core::Resource& value, auto&& field) {
  field("type", value.type);
  field("name", value.name);
  field("standard", value.standard);
  field("agent", value.agent);
  field("parameters", value.parameters);
  field("start_timeout", value.start_timeout);
  field("stop_timeout", value.stop_timeout);
  field("monitor_timeout", value.monitor_timeout);
  field("monitor_interval", value.monitor_interval);
  field("check_level", value.check_level);
  field("wants_notices", value.wants_notices);
  field("shared", value.shared);
  field("parent", value.parent);
  field("deep_checks", value.deep_checks);
  field("watches_link", value.watches_link);
  field("stays", value.stays);
  field("reload_action", value.reload_action);
  field("reloadable", value.reloadable);
}

constexpr void fields(core::Dependency& value, auto&& field) {
  field("incarnation", value.incarnation);
  field("on_group", value.on_group);
  field("on_incarnation", value.on_incarnation);
  field("hard", value.hard);
}

constexpr void fields(core::Group& value, auto&& field) {
  field("name", value.name);
  field("is_vm", value.is_vm);
  field("resources", value.resources);
  field("stop_order", value.stop_order);
  field("policy", value.policy);
  field("follows_primary", value.follows_primary);
  field("follows_standby", value.follows_standby);
  field("autostart", value.autostart);
  field("exclusive", value.exclusive);
  field("dependencies", value.dependencies);
  field("takeover", value.takeover);
  field("recovery", value.recovery);
  field("max_restarts", value.max_restarts);
  field("restart_expiry", value.restart_expiry);
  field("incarnations", value.incarnations);
  field("incarnations_per_node", value.incarnations_per_node);
  field("excess_policy", value.excess_policy);
}

constexpr void fields(core::ClusterNode& value, auto&& field) {
  field("name", value.name);
  field("id", value.id);
}

constexpr void fields(core::PrimaryPlacement& value, auto&& field) {
  field("policy", value.policy);
  field("failback_delay", value.failback_delay);
}

constexpr void fields(core::Services& value, auto&& field) {
  field("primary", value.primary);
  field("reset_plan", value.reset_plan);
  field("nodes", value.nodes);
  field("policies", value.policies);
  field("groups", value.groups);
}

constexpr void fields(core::Notice& value, auto&& field) {
  field("version", value.version);
  field("moment", value.moment);
  field("subject", value.subject);
  field("incarnation", value.incarnation);
  field("node", value.node);
  field("result", value.result);
}

constexpr void fields(core::Choice& value, auto&& field) {
  field("node", value.node);
  field("grounds", value.grounds);
}

constexpr void fields(core::Leanings& value, auto&& field) {
  field("runtime_domain", value.runtime_domain);
  field("last_owner", value.last_owner);
  field("banned", value.banned);
  field("shunned", value.shunned);
  field("wishes", value.wishes);
  field("foretold", value.foretold);
}

constexpr void fields(core::Assignment& value, auto&& field) {
  field("incarnation", value.incarnation);
  field("node", value.node);
  field("stage", value.stage);
  field("order", value.order);
  field("grounds", value.grounds);
  field("stop_time", value.stop_time);
  field("lost", value.lost);
  field("orphaned", value.orphaned);
  field("waived", value.waived);
  field("waiver_ended", value.waiver_ended);
  field("stray", value.stray);
  field("stop_announced", value.stop_announced);
}

constexpr void fields(core::GroupRecord& value, auto&& field) {
  field("disabled", value.disabled);
  field("given_up", value.given_up);
  field("frozen", value.frozen);
  field("assignments", value.assignments);
  field("assigned_in", value.assigned_in);
  field("notices", value.notices);
  field("leanings", value.leanings);
  field("retiring", value.retiring);
  field("edit_step", value.edit_step);
  field("edited_in", value.edited_in);
  field("probe_version", value.probe_version);
  field("policy_due", value.policy_due);
  field("unplaced", value.unplaced);
  field("last_fault", value.last_fault);
}

constexpr void fields(core::ServicesRecord& value, auto&& field) {
  field("model", value.model);
  field("groups", value.groups);
  field("aliases", value.aliases);
  field("up", value.up);
  field("drained", value.drained);
  field("confirmed_down", value.confirmed_down);
}

constexpr void fields(core::Fault& value, auto&& field) {
  field("verb", value.verb);
  field("code", value.code);
  field("detail", value.detail);
  field("out_of_restarts", value.out_of_restarts);
}

constexpr void fields(core::Holding& value, auto&& field) {
  field("group", value.group);
  field("incarnation", value.incarnation);
  field("order", value.order);
  field("progress", value.progress);
  field("fault", value.fault);
  field("noticed", value.noticed);
  field("edited", value.edited);
  field("only_suspected", value.only_suspected);
}

constexpr void fields(core::ServicesReport& value, auto&& field) {
  field("alias", value.alias);
  field("runs_services", value.runs_services);
  field("version", value.version);
  field("probed", value.probed);
  field("holdings", value.holdings);
  field("knows_edit_steps", value.knows_edit_steps);
}

constexpr void fields(core::command::Apply& value, auto&& field) {
  field("services", value.services);
  field("dry_run", value.dry_run);
}

constexpr void fields(core::command::ManageGroup& value, auto&& field) {
  field("verb", value.verb);
  field("group", value.group);
  field("incarnation", value.incarnation);
  field("target", value.target);
}

constexpr void fields(core::command::ManageNode& value, auto&& field) {
  field("verb", value.verb);
  field("node", value.node);
}

constexpr void fields(core::IncarnationStatus& value, auto&& field) {
  field("number", value.number);
  field("state", value.state);
  field("node", value.node);
  field("epoch", value.epoch);
  field("reason", value.reason);
  field("is_amiss", value.is_amiss);
}

constexpr void fields(core::GroupStatus& value, auto&& field) {
  field("name", value.name);
  field("frozen", value.frozen);
  field("incarnations", value.incarnations);
  field("runtime_domain", value.runtime_domain);
  field("last_fault", value.last_fault);
}

constexpr void fields(core::ServicesStatus& value, auto&& field) {
  field("groups", value.groups);
  field("drained", value.drained);
}

constexpr auto names(core::Failback /*tag*/) {
  return std::to_array<std::string_view>({"always", "into_domain", "never"});
}

constexpr auto names(core::Grounds /*tag*/) {
  return std::to_array<std::string_view>({"stays",
                                          "no_failback",
                                          "failback",
                                          "enters_domain",
                                          "highest_rank",
                                          "member",
                                          "fewest_siblings",
                                          "outside_domain",
                                          "any_node",
                                          "no_member",
                                          "no_node",
                                          "wished",
                                          "with_primary",
                                          "held",
                                          "no_primary",
                                          "awaits_primary",
                                          "no_standby",
                                          "disabled",
                                          "not_stopped",
                                          "dependency_down",
                                          "dependency_dangling",
                                          "no_room",
                                          "exclusivity",
                                          "failed_everywhere"});
}

constexpr auto names(core::Standard /*tag*/) {
  return std::to_array<std::string_view>({"ocf", "lsb", "systemd"});
}

constexpr auto names(core::Recovery /*tag*/) {
  return std::to_array<std::string_view>({"restart", "relocate", "disable", "restart_disable"});
}

constexpr auto names(core::ExcessPolicy /*tag*/) {
  return std::to_array<std::string_view>({"manual", "automatic", "complete"});
}

constexpr auto names(core::Takeover /*tag*/) {
  return std::to_array<std::string_view>({"fenced", "lease"});
}

constexpr auto names(core::Verb /*tag*/) {
  return std::to_array<std::string_view>({"probe", "start", "stop", "monitor", "notify", "reload"});
}

constexpr auto names(core::Moment /*tag*/) {
  return std::to_array<std::string_view>({"pre", "post"});
}

constexpr auto names(core::Subject /*tag*/) {
  return std::to_array<std::string_view>({"start", "stop", "monitor", "fence"});
}

constexpr auto names(core::Stage /*tag*/) {
  return std::to_array<std::string_view>({"starting", "started", "withdrawing", "stopping", "failed"});
}

constexpr auto names(core::EditStep /*tag*/) {
  return std::to_array<std::string_view>({"none", "trimming", "probing", "completing"});
}

constexpr auto names(core::Progress /*tag*/) {
  return std::to_array<std::string_view>(
      {"probing", "found", "unclean", "starting", "running", "failed", "stopping", "stopped", "stop_failed"});
}

constexpr auto names(core::command::GroupVerb /*tag*/) {
  return std::to_array<std::string_view>({"enable", "disable", "relocate", "restart", "freeze", "unfreeze"});
}

constexpr auto names(core::command::NodeVerb /*tag*/) {
  return std::to_array<std::string_view>({"drain", "undrain", "confirm_down"});
}

// There can be thousands of each of these, so a field that has its default is left out. The defaults are then part of
// the format.
template <typename T>
constexpr bool is_sparse =
    std::is_same_v<T, core::Resource> || std::is_same_v<T, core::Group> || std::is_same_v<T, core::Dependency> ||
    std::is_same_v<T, core::Leanings> || std::is_same_v<T, core::Assignment> || std::is_same_v<T, core::GroupRecord> ||
    std::is_same_v<T, core::Holding>;

}  // namespace efm::codec
