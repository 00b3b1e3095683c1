// The JSON name of every field, enumerator and alternative. These names are stored and sent: never change one.
#pragma once

#include <array>
#include <string_view>

#include "codec/codec.h"

namespace efm::codec {

// fields(value, field) calls field(name, member) for each member of a struct. One that is left out fails the build.

constexpr void fields(core::WalPosition& value, auto&& field) {
  field("timeline", value.timeline);
  field("received", value.received);
  field("replayed", value.replayed);
}
constexpr void fields(core::WalSender& value, auto&& field) {
  field("application_name", value.application_name);
  field("client_address", value.client_address);
  field("state", value.state);
  field("sync_state", value.sync_state);
  field("flushed", value.flushed);
  field("replay_lag", value.replay_lag);
}

constexpr void fields(core::UpstreamSettings& value, auto&& field) {
  field("conninfo", value.conninfo);
  field("restore_command", value.restore_command);
}

constexpr void fields(core::Database& value, auto&& field) {
  field("state", value.state);
  field("in_recovery", value.in_recovery);
  field("marked", value.marked);
  field("rebuilding", value.rebuilding);
  field("suspended", value.suspended);
  field("promoting", value.promoting);
  field("has_backup_label", value.has_backup_label);
  field("is_unreadable", value.is_unreadable);
  field("fault", value.fault);
  field("error", value.error);
  field("run", value.run);
  field("configuration", value.configuration);
  field("system_id", value.system_id);
  field("wal", value.wal);
  field("checkpoint", value.checkpoint);
  field("redo", value.redo);
  field("is_measuring", value.is_measuring);
  field("branch_point", value.branch_point);
  field("upstream", value.upstream);
  field("application_name", value.application_name);
  field("detached", value.detached);
  field("has_host_list", value.has_host_list);
  field("streaming", value.streaming);
  field("differs_from", value.differs_from);
  field("wal_overwritten", value.wal_overwritten);
  field("replay_paused", value.replay_paused);
  field("delayed", value.delayed);
  field("upstream_settings", value.upstream_settings);
  field("synchronous_standby_names", value.synchronous_standby_names);
  field("senders", value.senders);
  field("physical_slots", value.physical_slots);
  field("logical_slots", value.logical_slots);
  field("has_failover_slots", value.has_failover_slots);
  field("copies_slots", value.copies_slots);
  field("has_default_name", value.has_default_name);
  field("has_disk_fault", value.has_disk_fault);
  field("has_guard", value.has_guard);
}

constexpr void fields(core::Member& value, auto&& field) {
  field("id", value.id);
  field("port", value.port);
  field("has_database", value.has_database);
  field("presence", value.presence);
  field("revoked_at", value.revoked_at);
  field("in_lineage", value.in_lineage);
  field("application_name", value.application_name);
  field("cascades_from", value.cascades_from);
  field("roams", value.roams);
  field("was_replaced", value.was_replaced);
  field("must_follow", value.must_follow);
  field("forked_at", value.forked_at);
  field("alias", value.alias);
  field("knows_planned_work", value.knows_planned_work);
  field("site", value.site);
  field("has_guard", value.has_guard);
  field("networks", value.networks);
}

constexpr void fields(core::FormerVoters& value, auto&& field) {
  field("voters", value.voters);
  field("replaced_in", value.replaced_in);
  field("holders", value.holders);
}

constexpr void fields(core::CommitRule& value, auto&& field) {
  field("count", value.count);
  field("names", value.names);
  field("outsiders", value.outsiders);
  field("floor", value.floor);
}

constexpr void fields(core::SynchronousSet& value, auto&& field) {
  field("version", value.version);
  field("epoch", value.epoch);
  field("run", value.run);
  field("value", value.value);
  field("listed", value.listed);
  field("holders", value.holders);
  field("settled", value.settled);
}

constexpr void fields(core::PrimaryRole& value, auto&& field) {
  field("owner", value.owner);
  field("epoch", value.epoch);
  field("system_id", value.system_id);
  field("priority", value.priority);
  field("wishes", value.wishes);
  field("no_failback_to", value.no_failback_to);
  field("commit_rule", value.commit_rule);
  field("synchronous", value.synchronous);
  field("logical_slots", value.logical_slots);
  field("returning", value.returning);
  field("settings_source", value.settings_source);
  field("declined", value.declined);
  field("timeline", value.timeline);
  field("promoted_by_hand", value.promoted_by_hand);
  field("is_disputed", value.is_disputed);
  field("other_system_id", value.other_system_id);
}

constexpr void fields(core::Step& value, auto&& field) {
  field("name", value.name);
  field("at", value.at);
  field("detail", value.detail);
}

constexpr void fields(core::Job& value, auto&& field) {
  field("id", value.id);
  field("kind", value.kind);
  field("reason", value.reason);
  field("ending", value.ending);
  field("steps", value.steps);
}

constexpr void fields(core::Operation& value, auto&& field) {
  field("id", value.id);
  field("kind", value.kind);
  field("reason", value.reason);
  field("phase", value.phase);
  field("phase_version", value.phase_version);
  field("ending", value.ending);
  field("steps", value.steps);
  field("old_primary", value.old_primary);
  field("candidate", value.candidate);
  field("owner_stopped", value.owner_stopped);
  field("passed_over", value.passed_over);
  field("followers", value.followers);
  field("wal_source", value.wal_source);
  field("rescue_source", value.rescue_source);
  field("must_rescue", value.must_rescue);
  field("was_promoted", value.was_promoted);
  field("position", value.position);
  field("cannot_return", value.cannot_return);
  field("retry_later", value.retry_later);
  field("is_failback", value.is_failback);
  field("stops_followers", value.stops_followers);
  field("target", value.target);
  field("settings_source", value.settings_source);
  field("quiet", value.quiet);
  field("run_scripts", value.run_scripts);
  field("accept_data_loss", value.accept_data_loss);
}

constexpr void fields(core::PoolerOrder& value, auto&& field) {
  field("version", value.version);
  field("pauses", value.pauses);
  field("drops", value.drops);
  field("former_primaries", value.former_primaries);
  field("pending", value.pending);
  field("unreachable", value.unreachable);
}

constexpr void fields(core::PoolerReport& value, auto&& field) {
  field("listed", value.listed);
  field("repointed", value.repointed);
  field("order", value.order);
  field("drained", value.drained);
  field("resumed", value.resumed);
  field("failures", value.failures);
}

constexpr void fields(core::Record& value, auto&& field) {
  field("cluster_id", value.cluster_id);
  field("version", value.version);
  field("epoch", value.epoch);
  field("allowed", value.allowed);
  field("members", value.members);
  field("voters", value.voters);
  field("former_voters", value.former_voters);
  field("paused", value.paused);
  field("stopping", value.stopping);
  field("protection", value.protection);
  field("protection_version", value.protection_version);
  field("primary", value.primary);
  field("poolers", value.poolers);
  field("rebuilds", value.rebuilds);
  field("operation", value.operation);
  field("history", value.history);
  field("jobs", value.jobs);
  field("planned", value.planned);
  field("resets", value.resets);
  field("services", value.services);
}

constexpr void fields(core::command::AllowNode& value, auto&& field) {
  field("node", value.node);
  field("priority", value.priority);
}

constexpr void fields(core::command::DisallowNode& value, auto&& field) {
  field("node", value.node);
}

constexpr void fields(core::command::SetPriority& value, auto&& field) {
  field("node", value.node);
  field("priority", value.priority);
}

constexpr void fields(core::command::Promote& value, auto&& field) {
  field("switchover", value.switchover);
  field("target", value.target);
  field("settings_source", value.settings_source);
  field("quiet", value.quiet);
  field("run_scripts", value.run_scripts);
  field("dry_run", value.dry_run);
  field("accept_data_loss", value.accept_data_loss);
  field("skip_checks", value.skip_checks);
}

constexpr void fields(core::command::Pause& value, auto&& field) {
  field("paused", value.paused);
}

constexpr void fields(core::command::CreateStandby& value, auto&& field) {
  field("replace", value.replace);
  field("slot", value.slot);
  field("wal_dir", value.wal_dir);
  field("copy_config", value.copy_config);
  field("method", value.method);
}

constexpr void fields(core::CloneMethod& value, auto&& field) {
  field("source", value.source);
  field("max_rate", value.max_rate);
  field("uses_base_backup", value.uses_base_backup);
}

constexpr void fields(core::command::RebuildNode& value, auto&& field) {
  field("node", value.node);
  field("request", value.request);
}

constexpr void fields(core::command::Adopt& value, auto&& field) {
  field("system_id", value.system_id);
}

constexpr void fields(core::RebuildOrder& value, auto&& field) {
  field("id", value.id);
  field("node", value.node);
  field("request", value.request);
  field("run", value.run);
  field("has_begun", value.has_begun);
  field("has_failed", value.has_failed);
}

constexpr void fields(core::Reply& value, auto&& field) {
  field("ok", value.ok);
  field("text", value.text);
  field("follow", value.follow);
  field("version", value.version);
}

constexpr void fields(core::Watch& value, auto&& field) {
  field("answer", value.answer);
  field("promised", value.promised);
  field("vip", value.vip);
  field("promoting", value.promoting);
  field("reports_failure", value.reports_failure);
  field("system_id", value.system_id);
}

constexpr void fields(core::StepResult& value, auto&& field) {
  field("phase_version", value.phase_version);
  field("ok", value.ok);
  field("detail", value.detail);
  field("wal", value.wal);
  field("checkpoint", value.checkpoint);
  field("rescue_failed", value.rescue_failed);
}

constexpr void fields(core::LastWrite& value, auto&& field) {
  field("node", value.node);
  field("position", value.position);
}

constexpr void fields(core::SynchronousReport& value, auto&& field) {
  field("keeping_up", value.keeping_up);
  field("is_sure", value.is_sure);
  field("in_force", value.in_force);
  field("position", value.position);
  field("abandoned", value.abandoned);
}

constexpr void fields(core::Concern& value, auto&& field) {
  field("check", value.check);
  field("node", value.node);
  field("cause", value.cause);
  field("cure", value.cure);
  field("spoils_promotion", value.spoils_promotion);
  field("spoils_return", value.spoils_return);
  field("spoils_vote", value.spoils_vote);
  field("spoils_reset", value.spoils_reset);
  field("is_cut_off", value.is_cut_off);
  field("is_advice", value.is_advice);
}

constexpr void fields(core::Readiness& value, auto&& field) {
  field("concerns", value.concerns);
  field("examined", value.examined);
  field("unheard", value.unheard);
  field("limits", value.limits);
  field("stamp", value.stamp);
  field("inquiries", value.inquiries);
  field("answered", value.answered);
}

constexpr void fields(core::Report& value, auto&& field) {
  field("cluster_id", value.cluster_id);
  field("backs", value.backs);
  field("version", value.version);
  field("allowed", value.allowed);
  field("directory", value.directory);
  field("networks", value.networks);
  field("leaving", value.leaving);
  field("activity", value.activity);
  field("shared_settings", value.shared_settings);
  field("certificate_expiry", value.certificate_expiry);
  field("promising", value.promising);
  field("lease_version", value.lease_version);
  field("silent", value.silent);
  field("released", value.released);
  field("role", value.role);
  field("condition", value.condition);
  field("database", value.database);
  field("diverged", value.diverged);
  field("rebuild", value.rebuild);
  field("stalled", value.stalled);
  field("promoted_by_hand", value.promoted_by_hand);
  field("can_start", value.can_start);
  field("should_run", value.should_run);
  field("forked_standbys", value.forked_standbys);
  field("last_write", value.last_write);
  field("hindrance", value.hindrance);
  field("violation", value.violation);
  field("promotable", value.promotable);
  field("follows_promotions", value.follows_promotions);
  field("preferred_standbys", value.preferred_standbys);
  field("wanted_acknowledgements", value.wanted_acknowledgements);
  field("vip", value.vip);
  field("holds_vip", value.holds_vip);
  field("probes", value.probes);
  field("watches", value.watches);
  field("step", value.step);
  field("planned", value.planned);
  field("services", value.services);
  field("site", value.site);
  field("synchronous", value.synchronous);
  field("serves_wal", value.serves_wal);
  field("places_primary", value.places_primary);
  field("primary_position", value.primary_position);
  field("guard_warning", value.guard_warning);
  field("poolers", value.poolers);
  field("reset", value.reset);
  field("readiness", value.readiness);
  field("requests", value.requests);
  field("replies", value.replies);
}

constexpr void fields(core::Promise& value, auto&& field) {
  field("run", value.run);
  field("sent_at", value.sent_at);
  field("length", value.length);
}

constexpr void fields(core::Heartbeat& value, auto&& field) {
  field("run", value.run);
  field("sequence", value.sequence);
  field("sent_at", value.sent_at);
  field("wall", value.wall);
  field("epoch", value.epoch);
  field("promise", value.promise);
  field("report_serial", value.report_serial);
  field("known_serial", value.known_serial);
  field("report", value.report);
}

constexpr void fields(core::NodeStatus& value, auto&& field) {
  field("heard", value.heard);
  field("last_heard", value.last_heard);
  field("report", value.report);
  field("probe", value.probe);
}

constexpr void fields(core::Rebuild& value, auto&& field) {
  field("id", value.id);
  field("ending", value.ending);
  field("detail", value.detail);
  field("bytes_done", value.bytes_done);
  field("bytes_total", value.bytes_total);
  field("is_requested", value.is_requested);
}

constexpr void fields(core::Snapshot& value, auto&& field) {
  field("self", value.self);
  field("taken_at", value.taken_at);
  field("record", value.record);
  field("nodes", value.nodes);
  field("coordinator", value.coordinator);
  field("minimum_standbys", value.minimum_standbys);
  field("failover_ready", value.failover_ready);
  field("successor", value.successor);
  field("obstacles", value.obstacles);
  field("activity", value.activity);
  field("warnings", value.warnings);
  field("concerns", value.concerns);
  field("rebuild", value.rebuild);
  field("services", value.services);
}

constexpr void fields(Response& value, auto&& field) {
  field("reply", value.reply);
  field("snapshot", value.snapshot);
}

constexpr void fields(core::Memory& value, auto&& field) {
  field("should_run", value.should_run);
  field("promoted_by_hand", value.promoted_by_hand);
}

constexpr void fields(StoredNode& value, auto&& field) {
  field("cluster", value.cluster);
  field("name", value.name);
  field("id", value.id);
  field("has_record", value.has_record);
  field("promise_length", value.promise_length);
  field("memory", value.memory);
}

// The enumerators of each enum, in the order of their declaration.

constexpr auto names(core::ServerState /*tag*/) {
  return std::to_array<std::string_view>(
      {"unknown", "stopped", "crashed", "starting", "stopping", "running", "refusing", "unresponsive"});
}

constexpr auto names(core::ProbeAnswer /*tag*/) {
  return std::to_array<std::string_view>({"none", "writable", "read_only", "error", "transitional", "untested"});
}

constexpr auto names(core::Presence /*tag*/) {
  return std::to_array<std::string_view>({"present", "missing", "departed"});
}

constexpr auto names(core::Protection /*tag*/) {
  return std::to_array<std::string_view>({"on", "waived", "resuming"});
}

constexpr auto names(core::OperationKind /*tag*/) {
  return std::to_array<std::string_view>({"failover", "switchover", "promotion"});
}

constexpr auto names(core::Phase /*tag*/) {
  return std::to_array<std::string_view>({"checkpointing", "shutting_down", "handing_over", "deposing", "detaching",
                                          "catching_up", "fencing", "promoting"});
}

constexpr auto names(core::Ending /*tag*/) {
  return std::to_array<std::string_view>({"none", "succeeded", "cancelled"});
}

constexpr auto names(core::Role /*tag*/) {
  return std::to_array<std::string_view>({"witness", "idle", "standby", "promoting", "primary"});
}

constexpr auto names(core::Condition /*tag*/) {
  return std::to_array<std::string_view>({"healthy", "doubtful", "failed", "isolated"});
}

constexpr auto names(core::Echo /*tag*/) {
  return std::to_array<std::string_view>({"pending", "answers", "silent", "untested"});
}

// The alternatives of each variant, in the order of their declaration.

constexpr auto names(const core::ClusterCommand& /*tag*/) {
  return std::to_array<std::string_view>(
      {"allow_node", "disallow_node", "set_priority", "promote", "adopt", "rebuild_node", "pause", "stop_cluster",
       "change_settings", "restart_databases", "stop_databases", "schedule_switchover", "cancel_planned",
       "reset_members", "apply", "manage_group", "manage_node", "reset_node", "disable_node"});
}

constexpr auto names(const core::Command& /*tag*/) {
  return std::to_array<std::string_view>({"cluster", "resume", "create_standby", "status", "reload",
                                          "test_notification", "force_quorum", "check_devices", "check_readiness"});
}

}  // namespace efm::codec
