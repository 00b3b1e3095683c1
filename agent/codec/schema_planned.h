// The JSON names of the planned work. They are stored and sent: never change one.
#pragma once

#include <array>
#include <string_view>

#include "codec/codec.h"

namespace efm::codec {

constexpr void fields(core::ManagedSetting& value, auto&& field) {
  field("value", value.value);
  field("is_reset", value.is_reset);
  field("version", value.version);
}

constexpr void fields(core::Configuration& value, auto&& field) {
  field("loaded_at", value.loaded_at);
  field("stamp", value.stamp);
  field("pending_restart", value.pending_restart);
  field("digests", value.digests);
  field("has_held_limits", value.has_held_limits);
}

constexpr void fields(core::SettingsChange& value, auto&& field) {
  field("id", value.id);
  field("settings", value.settings);
  field("is_recorded", value.is_recorded);
}

constexpr void fields(core::RestartTurn& value, auto&& field) {
  field("node", value.node);
  field("by_switchover", value.by_switchover);
}

constexpr void fields(core::RollingRestart& value, auto&& field) {
  field("id", value.id);
  field("only_pending", value.only_pending);
  field("in_place", value.in_place);
  field("epoch", value.epoch);
  field("stage", value.stage);
  field("turns", value.turns);
  field("operation", value.operation);
  field("position", value.position);
  field("was_listed", value.was_listed);
  field("is_called_off", value.is_called_off);
}

constexpr void fields(core::ClusterStop& value, auto&& field) {
  field("id", value.id);
  field("stage", value.stage);
}

constexpr void fields(core::ScheduledSwitchover& value, auto&& field) {
  field("id", value.id);
  field("at", value.at);
  field("primary", value.primary);
  field("stage", value.stage);
  field("target", value.target);
  field("settings_source", value.settings_source);
  field("quiet", value.quiet);
  field("run_scripts", value.run_scripts);
  field("skip_checks", value.skip_checks);
}

constexpr void fields(core::PlannedWork& value, auto&& field) {
  field("settings", value.settings);
  field("to_start", value.to_start);
  field("switchover", value.switchover);
  field("change", value.change);
  field("restart", value.restart);
  field("stop", value.stop);
  field("stage_version", value.stage_version);
  field("servers", value.servers);
}

constexpr void fields(core::PlannedReport& value, auto&& field) {
  field("tried", value.tried);
  field("has_passed", value.has_passed);
  field("verdict", value.verdict);
  field("unwritten", value.unwritten);
  field("write_failure", value.write_failure);
  field("start_failure", value.start_failure);
}

constexpr void fields(core::command::ChangeSettings& value, auto&& field) {
  field("settings", value.settings);
}

constexpr void fields(core::command::RestartDatabases& value, auto&& field) {
  field("only_pending", value.only_pending);
  field("in_place", value.in_place);
  field("dry_run", value.dry_run);
}

constexpr void fields(core::command::ScheduleSwitchover& value, auto&& field) {
  field("at", value.at);
  field("promote", value.promote);
}

constexpr void fields(core::command::CancelPlanned& value, auto&& field) {
  field("is_restart", value.is_restart);
}

constexpr auto names(core::RestartStage /*tag*/) {
  return std::to_array<std::string_view>(
      {"trying", "checking", "checkpointing", "restarting", "switching_over", "catching_up"});
}

constexpr auto names(core::StopStage /*tag*/) {
  return std::to_array<std::string_view>({"primary", "standbys", "agents"});
}

constexpr auto names(core::ScheduleStage /*tag*/) {
  return std::to_array<std::string_view>({"waiting", "checking", "begun"});
}

}  // namespace efm::codec
