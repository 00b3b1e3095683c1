#include "postgres/rejoin/backup_tool.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "postgres/control/programs.h"
#include "postgres/rejoin/old_data.h"
#include "postgres/rejoin/staging.h"

namespace efm::postgres {
namespace {

// A tool need not print anything, and a big database takes hours.
constexpr Duration longest_tool_silence = std::chrono::hours{24};

std::string replace_all(std::string text, std::string_view part, std::string_view replacement) {
  for (std::size_t at = text.find(part); at != std::string::npos; at = text.find(part, at + replacement.size())) {
    text.replace(at, part.size(), replacement);
  }
  return text;
}

// A tool claims every file in its folder, so it gets one that holds nothing but PostgreSQL's.
void stage_for_tool(const Context& context, const Layout& layout, const DataDirectory& staged) {
  const DataDirectory& directory = context.directory();
  const bool takes_delta = context.settings().clone.script_takes_delta;
  discard_staging(directory, {layout.begin() + (takes_delta ? 1 : 0), layout.end()});
  move_out(directory, {layout.front()}, {staged.path()});
  const host::ActingAs acting(directory.owner());
  fs::remove_all(staged.path() / "pg_wal");
  // By this a tool knows a folder that it may overwrite.
  if (!fs::is_empty(staged.path())) {
    staged.write("PG_VERSION", directory.version() + "\n");
  }
}

std::string misfit_of(const DataDirectory& staged, const Source& primary) {
  const std::optional<ControlFile> control = staged.control_if_exists();
  if (!control) {
    throw std::runtime_error("script.clone has left no database in the folder that %d stands for");
  }
  if (control->system_id != primary.system_id()) {
    return "is of another database cluster, as from before an upgrade";
  }
  // The primary has gone on since it told its position, so its present timeline has no end.
  const bool is_on_history = std::ranges::any_of(primary.lineage(), [&](const TimelineSpan& span) {
    return span.timeline == control->timeline &&
           (span.timeline == primary.timeline() || control->reached() <= span.end);
  });
  return is_on_history ? "" : "holds WAL that the primary does not, as from before a restore";
}

// The WAL's own folder may be on another file system.
void stage_restored_wal(const Context& context, const Layout& layout, const DataDirectory& staged) {
  const DataDirectory& directory = context.directory();
  const host::ActingAs acting(directory.owner());
  const Area& area = *std::ranges::find(layout, Area::Kind::wal, &Area::kind);
  const Area restored{.kind = Area::Kind::wal, .folder = resolve_folder(directory, staged.path() / "pg_wal")};
  if (restored.folder == area.folder) {
    return;
  }
  host::make_directories(staging_folder(area) / "archive_status");
  for (const fs::path& entry : postgres_entries(directory, restored, "")) {
    context.check_stop();
    fs::copy(entry, staging_folder(area) / entry.filename(), fs::copy_options::recursive);
  }
}

// The tool has chosen their places.
void adopt_restored_tablespaces(const Context& context, const Layout& layout) {
  const DataDirectory& directory = context.directory();
  Layout unused = layout;
  std::erase_if(unused, [](const Area& area) { return area.kind != Area::Kind::tablespace; });
  for (const Area& area : unused) {
    directory.remove(area.name);
  }
  adopt_tablespaces(directory, layout);
  const Layout used = read_layout(directory);
  std::erase_if(unused, [&](const Area& area) { return std::ranges::count(used, area.folder, &Area::folder) > 0; });
  delete_old_data(context, unused);
}

}  // namespace

host::Command backup_tool_command(const Context& context, const ClonePlan& plan, const NodeName& source) {
  host::Command command{
      .arguments = context.settings().clone.script, .account = context.directory().owner(), .working_directory = "/"};
  for (std::size_t index = 1; index < command.arguments.size(); ++index) {
    std::string& argument = command.arguments[index];
    argument = replace_all(replace_all(argument, "%h", source), "%d", staging_folder(plan.new_layout.front()).string());
  }
  // Without it the tool would write over the data directory itself, with the node's configuration and keys.
  if (std::ranges::none_of(context.settings().clone.script, [](const auto& word) { return contains(word, "%d"); })) {
    throw std::runtime_error("script.clone must restore into the folder %d, and has no such argument");
  }
  end_children_with_agent(command);
  return command;
}

RestoredBackup restore_backup(const Context& context, const host::Command& command, const ClonePlan& plan,
                              const Source& primary) {
  const Layout& layout = plan.new_layout;
  const DataDirectory staged(staging_folder(layout.front()), context.directory().owner());
  stage_for_tool(context, layout, staged);
  host::ProcessResult result =
      run_copying(context, command, "restoring a backup",
                  {.parse = [&](std::string_view line) { return parse_percentage(line, plan.bytes); },
                   .longest_silence = longest_tool_silence});
  if (!result.succeeded()) {
    result.program = "script.clone";
    throw std::runtime_error(join_details(result.describe(), "efmctl create-standby -basebackup does without it"));
  }
  RestoredBackup restored{.misfit = misfit_of(staged, primary)};
  if (!restored.misfit.empty()) {
    return restored;
  }
  stage_restored_wal(context, layout, staged);
  adopt_restored_tablespaces(context, layout);
  // pgBackRest repeats its options there, and checks the folder.
  restored.restore_command =
      replace_all(staged.parameters()["restore_command"], staged.path().string(), layout.front().folder.string());
  if (!restored.restore_command.empty()) {
    staged.set_parameters({{"restore_command", restored.restore_command}});
  }
  return restored;
}

std::optional<Progress> parse_percentage(std::string_view line, std::uint64_t total) {
  constexpr std::uint64_t whole = 100;
  const std::size_t sign = line.rfind('%');
  std::string_view number = line.substr(0, sign == std::string_view::npos ? 0 : sign);
  number.remove_prefix(number.find_last_not_of("0123456789.") + 1);
  const auto percent = to_number<std::uint64_t>(number.substr(0, number.find('.')));
  if (!percent || *percent > whole) {
    return std::nullopt;
  }
  return Progress{.bytes_done = total * *percent / whole, .bytes_total = total};
}

}  // namespace efm::postgres
