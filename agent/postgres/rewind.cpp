#include "postgres/rewind.h"

#include <fmt/core.h>

#include "core/text.h"
#include "postgres/follow.h"
#include "postgres/programs.h"
#include "postgres/rebuild_marker.h"

namespace efm::postgres {
namespace {

constexpr Duration source_checkpoint_poll{250};
constexpr int first_version_with_config_file = 15;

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

host::Command rewind_command(const Context& context, const Source& source, const Upstream& upstream) {
  const DataDirectory& directory = context.directory();
  host::Command command = postgres_command(context, "pg_rewind",
                                           {"--target-pgdata", directory.path(), "--progress", "--no-ensure-shutdown"});
  add_connection(command, "--source-server", context.login().for_queries(source.node(), context.local_deadline()));

  const fs::path& config_dir = context.settings().database.config_dir;
  const bool takes_config_file = to_number<int>(directory.version()).value_or(0) >= first_version_with_config_file;
  const bool finds_configuration =
      config_dir.empty() ? directory.read("postgresql.conf").has_value() : takes_config_file;
  if (!upstream.restore_command.empty() && finds_configuration) {
    // For WAL from before the fork that this server has recycled.
    context.set_parameters({{"restore_command", upstream.restore_command}});
    command.arguments.emplace_back("--restore-target-wal");
    if (!config_dir.empty()) {
      command.arguments.insert(command.arguments.end(), {"--config-file", config_dir / "postgresql.conf"});
    }
  }
  return command;
}

}  // namespace

void rewind(const Context& context, Source& source, const Upstream& upstream) {
  const DataDirectory& directory = context.directory();
  source.ensure_slot(upstream.slot);
  await_source_checkpoint(context, source);

  host::Command command = rewind_command(context, source, upstream);
  // pg_rewind prints this just before its first change.
  std::atomic<bool> has_begun = false;
  command.on_line = [&](std::string_view line) { has_begun = has_begun || contains(line, "need to copy"); };

  context.check_stop();
  begin_rebuild(context);
  directory.block_starts();
  const host::ProcessResult result = run_copying(context, command, fmt::format("rewinding from {}", source.node()));
  if (!result.succeeded()) {
    if (has_begun || result.lingers) {
      throw std::runtime_error(fmt::format("{}; the data directory now needs a new clone", result.describe()));
    }
    directory.allow_starts();
    end_rebuild(context);
    throw std::runtime_error(result.describe());
  }
  restore_configuration(context, directory);
  // They came from the source, which archives those segments itself.
  for (const std::string& name : directory.unarchived()) {
    directory.remove(fs::path("pg_wal/archive_status") / (name + ".ready"));
  }
  put_in_force(context, upstream);
  directory.allow_starts();
  end_rebuild(context);
}

}  // namespace efm::postgres
