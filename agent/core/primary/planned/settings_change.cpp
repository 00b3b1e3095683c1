#include "core/primary/planned/settings_change.h"

#include <fmt/core.h>

#include <algorithm>

namespace efm::core {
namespace {

std::string describe_change(const ManagedSettings& settings) {
  constexpr std::size_t max_reason_bytes = 1000;
  std::string text;
  for (const auto& [name, setting] : settings) {
    text += text.empty() ? "" : ", ";
    if (text.size() > max_reason_bytes) {
      return text + "and more.";
    }
    if (setting.is_reset) {
      text += "reset " + name;
    } else {
      text += may_be_secret(name) ? "set " + name : fmt::format("set {} = '{}'", name, setting.value);
    }
  }
  return text + ".";
}

// `change` on top of `settings`. If there is no room, the oldest resets are forgotten.
ManagedSettings merged_settings(ManagedSettings settings, const ManagedSettings& change, Version version) {
  for (const auto& [name, setting] : change) {
    settings[name] = {setting.is_reset ? "" : setting.value, setting.is_reset, version};
  }
  while (settings.size() > max_managed_settings) {
    const auto oldest = std::ranges::min_element(settings, {}, [](const auto& each) {
      return std::pair{!each.second.is_reset, each.second.version};
    });
    if (!oldest->second.is_reset || oldest->second.version == version) {
      break;
    }
    settings.erase(oldest);
  }
  return settings;
}

// Those that the node has written, and that somebody has changed there since.
std::set<std::string> changed_by_hand(const Record& record, const Database& database) {
  const Configuration& configuration = database.configuration;
  const Version written = version_in_stamp(configuration.stamp, record.cluster_id);
  std::set<std::string> names;
  if (database.state != ServerState::running || configuration.has_held_limits || lacks_settings(record, database)) {
    return names;
  }
  for (const auto& [name, setting] : record.planned.settings) {
    const auto digest = configuration.digests.find(name);
    const bool is_kept = digest != configuration.digests.end() && digest->second == digest_of(setting.value);
    if (!setting.is_reset && setting.version <= written && !is_kept) {
      names.insert(name);
    }
  }
  return names;
}

// The nodes whose answer is worth waiting for.
NodeSet configurable_nodes(const View& view) {
  return nodes_where(view.record.members, [&](const NodeName& node, const Member& member) {
    const Report* report = view.report_of(node);
    const bool is_known = report != nullptr && report->database.state != ServerState::unknown;
    return member.has_database && member.presence == Presence::present &&
           (!is_known || can_take_settings(view.record, report->database));
  });
}

void judge_trial(const View& view, Draft& draft, Patience& patience) {
  SettingsChange& change = draft.next.planned.change.value();
  const auto refuse = [&](const std::string& why) {
    end_work(view, draft, change.id, Ending::cancelled, fmt::format("Nothing was changed. {}", why));
  };
  const TrialOutcome trial = trial_outcome(view);
  if (!trial.objection.empty()) {
    return refuse(trial.objection);
  }
  if (!trial.awaited.empty()) {
    if (patience.has_spent(view.settings.phase_timeout, view.now)) {
      refuse(fmt::format("{} did not try the settings in time.", to_string(trial.awaited)));
    }
    return;
  }
  if (trial.passed.empty()) {
    return refuse("No node with a database could try the settings.");
  }
  std::string detail = fmt::format("The settings have passed on {}.", to_string(trial.passed));
  for (const std::string& remark : trial.remarks) {
    detail += " " + remark;
  }
  draft.next.planned.settings = merged_settings(view.record.planned.settings, change.settings, draft.next.version);
  change.is_recorded = true;
  enter_stage(draft.next);
  note_step(view, draft, change.id, "writing", std::move(detail));
}

void judge_writing(const View& view, Draft& draft, Patience& patience) {
  const Record& record = view.record;
  const RequestId id = record.planned.change.value().id;
  const auto leave_to_agents = [&](const std::string& trouble) {
    end_work(view, draft, id, Ending::cancelled,
             fmt::format("The settings are recorded, and the agents keep trying to write them. {}", trouble));
  };
  NodeSet written;
  NodeSet awaited;
  for (const NodeName& node : configurable_nodes(view)) {
    const Report* report = view.report_of(node);
    const PlannedReport part = report != nullptr ? report->planned.value_or(PlannedReport{}) : PlannedReport{};
    if (part.unwritten == latest_version(record.planned.settings)) {
      return leave_to_agents(fmt::format("On {}: {}", node, part.write_failure));
    }
    (report == nullptr || lacks_settings(record, report->database) ? awaited : written).insert(node);
  }
  if (!awaited.empty()) {
    if (patience.has_spent(view.settings.phase_timeout, view.now)) {
      leave_to_agents(fmt::format("{} did not write them in time.", to_string(awaited)));
    }
    return;
  }
  std::string detail =
      written.empty() ? "The settings are recorded." : fmt::format("Written on {}.", to_string(written));
  NodeSet absent = database_members(record);
  std::erase_if(absent, [&](const NodeName& node) { return written.contains(node); });
  if (!absent.empty()) {
    detail += fmt::format(" {} will get them on returning.", to_string(absent));
  }
  const std::vector<std::string> restarts = pending_restarts(view);
  for (const std::string& sentence : restarts) {
    detail += " " + sentence;
  }
  end_work(view, draft, id, Ending::succeeded, restarts.empty() ? detail + " No restart is needed." : detail);
}

}  // namespace

Reply begin_settings_change(const View& view, Draft& draft, RequestId id, const command::ChangeSettings& command) {
  if (const auto fault = fault_in(command.settings)) {
    return refusal(*fault);
  }
  if (const auto busy = why_busy(draft.next)) {
    return refusal(*busy);
  }
  if (merged_settings(draft.next.planned.settings, command.settings, draft.next.version).size() >
      max_managed_settings) {
    return refusal(fmt::format("db-set keeps at most {} settings. Reset some first.", max_managed_settings));
  }
  draft.next.planned.change = SettingsChange{.id = id, .settings = command.settings};
  return begin_work(
      view, draft,
      {.id = id, .kind = "db-set", .reason = "efmctl db-set asked to " + describe_change(command.settings)}, "trying",
      "Each node finds out whether its server would start and serve with the settings.");
}

void advance_settings_change(const View& view, Draft& draft, Patience& patience) {
  if (view.record.planned.change.value().is_recorded) {
    judge_writing(view, draft, patience);
  } else {
    judge_trial(view, draft, patience);
  }
}

TrialOutcome trial_outcome(const View& view) {
  TrialOutcome outcome;
  for (const NodeName& node : configurable_nodes(view)) {
    const Report* report = view.report_of(node);
    const PlannedReport part = report != nullptr ? report->planned.value_or(PlannedReport{}) : PlannedReport{};
    if (part.tried != view.record.planned.stage_version) {
      outcome.awaited.insert(node);
    } else if (part.has_passed) {
      outcome.passed.insert(node);
      outcome.remarks.insert(part.verdict);
    } else if (outcome.objection.empty()) {
      outcome.objection = fmt::format("On {}: {}", node, part.verdict);
    }
  }
  outcome.remarks.erase("");
  return outcome;
}

bool can_take_settings(const Record& record, const Database& database) {
  return database.system_id != 0 && !database.rebuilding && !database.is_unreadable && !is_foreign(record, database);
}

bool lacks_settings(const Record& record, const Database& database) {
  return version_in_stamp(database.configuration.stamp, record.cluster_id) < latest_version(record.planned.settings);
}

std::vector<std::string> pending_restarts(const View& view) {
  std::map<std::set<std::string>, NodeSet> nodes_by_names;
  for (const auto& [node, voice] : view.members) {
    const Database& database = voice.report->database;
    if (is_alive(database) && !database.configuration.pending_restart.empty()) {
      nodes_by_names[database.configuration.pending_restart].insert(node);
    }
  }
  std::vector<std::string> sentences;
  sentences.reserve(nodes_by_names.size());
  for (const auto& [names, nodes] : nodes_by_names) {
    sentences.push_back(fmt::format("A restart is pending on {} for {}; efmctl db-restart -pending makes it.",
                                    to_string(nodes), to_string(names)));
  }
  return sentences;
}

std::vector<std::string> settings_warnings(const View& view) {
  std::vector<std::string> warnings = pending_restarts(view);
  for (const auto& [node, voice] : view.members) {
    const Report& report = *voice.report;
    if (report.planned && report.planned->unwritten != 0) {
      warnings.push_back(
          fmt::format("The settings of efmctl db-set have not reached {}: {}", node, report.planned->write_failure));
    }
    if (const std::set<std::string> names = changed_by_hand(view.record, report.database); !names.empty()) {
      warnings.push_back(
          fmt::format("On {}, {} was changed by hand after efmctl db-set, and stays so. Another db-set, or db-set "
                      "-reset, makes the nodes agree.",
                      node, to_string(names)));
    }
  }
  return warnings;
}

}  // namespace efm::core
