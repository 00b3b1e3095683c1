#include "core/primary/planned/settings_writer.h"

#include <fmt/core.h>

#include <utility>

#include "core/primary/planned/settings_change.h"

namespace efm::core {
namespace {

constexpr Duration pause_after_writing{200};
constexpr Duration pause_after_refused_settings = std::chrono::seconds{5};

// A directory that the DBA has stopped may be half way through a restore, so only a db-set under way writes to it.
bool may_write_settings(const Record& record, const LocalState& local) {
  const Database& database = local.database;
  if (record.operation || (is_hands_off(record) && !record.planned.change)) {
    return false;
  }
  const bool is_asked = record.planned.change && (is_down(database) || database.state == ServerState::refusing);
  return database.state == ServerState::running || is_asked || (is_down(database) && local.should_run);
}

// After a boot, the record that has the latest settings may be a moment away.
bool awaits_newer_settings(const View& view, const LocalState& local) {
  const Report* owner = view.owner_report();
  const auto written = [&](const Database& database) {
    return version_in_stamp(database.configuration.stamp, view.record.cluster_id);
  };
  return !local.has_listened && owner != nullptr && owner->version > view.record.version &&
         written(owner->database) > written(local.database);
}

}  // namespace

void SettingsWriter::on_result(const TaskResult& result, const Settings& settings, Instant now, Effects& effects) {
  const Running ended = std::exchange(running_, std::nullopt).value();
  const bool is_done = result.outcome == Outcome::done;
  if (ended.is_trial) {
    report_.tried = ended.version;
    report_.has_passed = is_done;
    report_.verdict = result.detail;
    return;
  }
  retry_at_ = now + (is_done ? pause_after_writing : pause_after_refused_settings);
  if (!is_done && report_.unwritten != ended.version) {
    effects.events.push_back({Level::warning, "settings_refused",
                              fmt::format("The settings of db-set have not reached {}", settings.self), result.detail,
                              "Its server keeps those that it has. The agent tries again.",
                              "Remove the cause, or change the setting with efmctl db-set."});
  } else if (is_done && ended.is_late && !result.detail.empty()) {
    effects.events.push_back({Level::info, "settings_written",
                              fmt::format("{} has got the settings of db-set", settings.self),
                              "Its postgresql.auto.conf was from before them.", result.detail,
                              "efmctl cluster-status shows whether a restart is pending."});
  }
  report_.unwritten = is_done ? 0 : ended.version;
  report_.write_failure = is_done ? "" : result.detail;
}

void SettingsWriter::decide(const View& view, const LocalState& local, bool is_changing, Effects& effects) {
  const Record& record = view.record;
  const PlannedWork& work = record.planned;
  const Version latest = latest_version(work.settings);
  const bool is_behind = lacks_settings(record, local.database);
  if (report_.unwritten != 0 && (!is_behind || report_.unwritten != latest)) {
    report_.unwritten = 0;
    report_.write_failure.clear();
    retry_at_ = Instant::min();
  }
  const bool is_free = !running_ && !is_changing && can_take_settings(record, local.database);
  const bool has_leftovers =
      local.database.state == ServerState::running && local.database.configuration.has_held_limits;
  if (is_free && wants_trial(work) && report_.tried != work.stage_version) {
    ManagedSettings settings = work.settings;
    for (const auto& [name, setting] : work.change ? work.change->settings : ManagedSettings{}) {
      settings[name] = {setting.value, setting.is_reset, work.stage_version};
    }
    start(view, {.version = work.stage_version, .is_trial = true}, std::move(settings), effects);
  } else if (is_free && (is_behind || has_leftovers) && may_write_settings(record, local) &&
             view.now.has_reached(retry_at_)) {
    start(view, {.version = latest, .is_late = !work.change}, work.settings, effects);
  }
  holds_start_back_ = running_ || awaits_newer_settings(view, local);
}

void SettingsWriter::start(const View& view, Running running, ManagedSettings settings, Effects& effects) {
  running_ = running;
  effects.tasks.push_back({Lane::settings, task::WriteSettings{view.record.cluster_id, std::move(settings),
                                                               database_members(view.record), running.is_trial}});
}

}  // namespace efm::core
