#include "postgres/rejoin/rewind.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "postgres/control/programs.h"
#include "postgres/files/recovery_settings.h"
#include "postgres/rejoin/rebuild_marker.h"
#include "postgres/rejoin/rewind_checks.h"
#include "postgres/rejoin/staging.h"
#include "postgres/replication/follow.h"

namespace efm::postgres {
namespace {

constexpr Duration source_checkpoint_poll{250};

// pg_rewind reads the source's timeline from its last checkpoint, and does nothing if that is still the old one.
void await_source_checkpoint(const Context& context, const Source& source) {
  context.report({.phase = fmt::format("waiting for a checkpoint on {}", source.node())});
  const host::Deadline deadline = context.deadline(context.settings().timing.restart_connection_timeout);
  Connection connection = context.login().connect(source.node(), deadline.within(context.local_deadline().remaining()));
  const auto is_current = [&] {
    const Rows rows = connection.query("SELECT timeline_id FROM pg_control_checkpoint()", {}, deadline);
    return to_number<std::uint32_t>(rows.at(0).at(0)).value_or(0) >= source.timeline();
  };
  if (is_current()) {
    return;
  }
  try {
    connection.query("CHECKPOINT", {}, deadline);
  } catch (const DatabaseError& error) {
    // Then the checkpoint that the promotion began has to do.
    if (error.sqlstate != sqlstate::insufficient_privilege) {
      throw;
    }
  }
  if (!host::wait_until(deadline, source_checkpoint_poll, is_current)) {
    throw std::runtime_error(
        fmt::format("{} has made no checkpoint since its promotion; grant pg_checkpoint to db.user", source.node()));
  }
}

host::Command rewind_command(const Context& context, const Source& source, const Upstream& upstream,
                             const fs::path& staged) {
  host::Command command =
      postgres_command(context, "pg_rewind", {"--target-pgdata", staged, "--progress", "--no-ensure-shutdown"});
  add_connection(command, "--source-server", context.login().for_queries(source.node(), context.local_deadline()));
  if (!upstream.restore_command.empty()) {
    // For WAL from before the fork that this server has recycled.
    command.arguments.emplace_back("--restore-target-wal");
  }
  return command;
}

void stage_for_rewind(const DataDirectory& directory, const Layout& layout, const Upstream& upstream) {
  std::vector<fs::path> folders;
  std::ranges::transform(layout, std::back_inserter(folders), staging_folder);
  move_out(directory, layout, folders);
  const DataDirectory staged(folders.front(), directory.owner());
  staged.block_starts(directory.version());
  staged.write("postgresql.conf", with_parameters("", {{"restore_command", upstream.restore_command}}));
}

}  // namespace

void rewind(const Context& context, Source& source, const Upstream& upstream, Worth worth) {
  const DataDirectory& directory = context.directory();
  const std::vector<fs::path> new_locations = check_rewind(context, source);
  source.ensure_slot(upstream.slot);
  await_source_checkpoint(context, source);
  for (const fs::path& location : new_locations) {
    host::make_directories(location, {.mode = 0700, .owner = directory.owner()});
  }

  const Layout layout = read_layout(directory);
  host::Command command = rewind_command(context, source, upstream, staging_folder(layout.front()));
  // pg_rewind makes its own checks first, and prints this just before its first change.
  std::atomic<bool> has_begun = false;
  command.on_line = [&](std::string_view line) { has_begun = has_begun || contains(line, "need to copy"); };

  context.check_stop();
  discard_staging(directory, layout);
  RebuildNotes notes{.worth = worth, .unlinked = layout};
  for (const fs::path& location : new_locations) {
    notes.unlinked.push_back({.kind = Area::Kind::tablespace, .folder = location});
  }
  begin_rebuild(context, notes, directory.version());
  std::string failure;
  try {
    stage_for_rewind(directory, layout, upstream);
    const host::ProcessResult result = run_copying(context, command, fmt::format("rewinding from {}", source.node()));
    has_begun = has_begun || result.lingers;
    failure = result.succeeded() ? "" : result.describe();
  } catch (const std::runtime_error& error) {
    failure = error.what();
  }
  move_in(directory, layout);
  if (failure.empty()) {
    adopt_tablespaces(directory, layout);
  }
  discard_staging(directory, layout);
  if (!failure.empty()) {
    if (has_begun) {
      throw std::runtime_error(fmt::format("{}; the data directory now needs a new clone", failure));
    }
    end_rebuild(context);
    throw std::runtime_error(failure);
  }
  // They came from the source, which archives those segments itself.
  for (const std::string& name : directory.unarchived()) {
    directory.remove(fs::path("pg_wal/archive_status") / (name + ".ready"));
  }
  restrain_recovery(directory, Restraint::follow);
  put_in_force(context, upstream);
  end_rebuild(context);
}

}  // namespace efm::postgres
