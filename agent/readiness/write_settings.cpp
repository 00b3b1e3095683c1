#include "readiness/write_settings.h"

#include <fmt/core.h>

#include "postgres/files/held_limits.h"
#include "postgres/observe/server_log.h"
#include "postgres/rejoin/rebuild_marker.h"
#include "readiness/settings_trial.h"

namespace efm::readiness {
namespace {

using postgres::Parameters;

core::ManagedSettings unwritten_settings(const core::task::WriteSettings& task, Parameters present) {
  const core::Version written = core::version_in_stamp(present[core::settings_stamp_name], task.cluster_id);
  core::ManagedSettings changes = task.settings;
  std::erase_if(changes, [&](const auto& each) { return each.second.version <= written; });
  return changes;
}

std::string with_settings(const std::string& text, const core::task::WriteSettings& task,
                          const core::ManagedSettings& changes) {
  Parameters set;
  Parameters reset;
  for (const auto& [name, setting] : changes) {
    (setting.is_reset ? reset : set)[name] = setting.value;
  }
  if (changes.empty()) {
    return postgres::without_held_limits(text);
  }
  set[core::settings_stamp_name] = core::settings_stamp(task.cluster_id, core::latest_version(changes));
  return postgres::with_parameters(postgres::without_parameters(postgres::without_held_limits(text), reset), set);
}

// Names each value of this node's that the changes replace, since it may be the DBA's own.
std::string describe_replaced(const postgres::Context& context, const core::ManagedSettings& changes,
                              const Parameters& present) {
  std::string text;
  for (const auto& [name, setting] : changes) {
    if (const auto old = present.find(name);
        old != present.end() && (setting.is_reset || old->second != setting.value)) {
      text += text.empty() ? "" : ", ";
      text += core::may_be_secret(name) ? "another " + name : fmt::format("{} = '{}'", name, old->second);
    }
  }
  return text.empty() ? "" : fmt::format("{} had {}.", context.settings().node.name, text);
}

std::string in_a_row(const std::string& first, const std::string& second) {
  return first.empty() || second.empty() ? first + second : fmt::format("{} {}", first, second);
}

void await_reload(const postgres::Context& context) {
  const std::string stamp = context.directory().parameters()[core::settings_stamp_name];
  const auto is_in_force = [&] {
    return context.query("SELECT current_setting($1, true)", {core::settings_stamp_name}).at(0).at(0) == stamp;
  };
  if (context.postmaster() && !host::wait_until(context.local_deadline(), postgres::slow_poll, is_in_force)) {
    throw std::runtime_error{postgres::with_servers_words(context, "the server did not reload its configuration")};
  }
}

}  // namespace

core::TaskResult write_settings(const postgres::Context& context, const core::task::WriteSettings& task) {
  const std::string text = context.directory().read("postgresql.auto.conf").value_or("");
  const Parameters present = postgres::parse_parameters(postgres::without_held_limits(text));
  const core::ManagedSettings changes = unwritten_settings(task, present);
  const std::string replaced = describe_replaced(context, changes, present);
  if (task.is_trial || !changes.empty()) {
    const std::string remarks = try_settings(context, changes, with_settings(text, task, changes), task.databases);
    if (task.is_trial) {
      return postgres::done(in_a_row(remarks, replaced));
    }
  }
  context.edit_parameters([&](const std::string& latest) {
    // A start may be holding limits up.
    if (context.instance().launches > 0 || postgres::is_rebuilding(context)) {
      throw std::runtime_error{"the server is being started or rebuilt"};
    }
    return with_settings(latest, task, changes);
  });
  // Also if the file was right: an earlier agent may have died before the reload.
  context.reload();
  await_reload(context);
  const std::set<std::string> names = nodes_where(changes, [](const auto&, const auto&) { return true; });
  return postgres::done(names.empty() ? ""
                                      : in_a_row(fmt::format("The agent has written {}.", to_string(names)), replaced));
}

}  // namespace efm::readiness
