#include "postgres/rejoin/clone.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "host/error.h"
#include "host/files/files.h"
#include "postgres/client/upstream_name.h"
#include "postgres/control/fence.h"
#include "postgres/control/programs.h"
#include "postgres/files/configuration.h"
#include "postgres/files/recovery_settings.h"
#include "postgres/rejoin/backup_tool.h"
#include "postgres/rejoin/clone_checks.h"
#include "postgres/rejoin/configuration_copy.h"
#include "postgres/rejoin/old_data.h"
#include "postgres/rejoin/rejoin.h"
#include "postgres/rejoin/settle.h"
#include "postgres/rejoin/staging.h"
#include "postgres/replication/follow.h"

namespace efm::postgres {
namespace {

void create_data_directory(const DataDirectory& directory) {
  if (fs::exists(directory.path())) {
    return;
  }
  host::make_directories(directory.path().parent_path(), {.mode = 0755});
  host::make_directories(directory.path());
  const std::optional<host::Account>& owner = directory.owner();
  if (host::is_root() && owner && ::lchown(directory.path().c_str(), owner->uid, owner->gid) != 0) {
    host::throw_errno("cannot give {} to {}", directory.path().string(), owner->name);
  }
}

std::string escape_for_mapping(const fs::path& path) {
  std::string escaped;
  for (const char character : path.string()) {
    escaped += character == '=' ? std::string("\\=") : std::string(1, character);
  }
  return escaped;
}

host::Command backup_command(const Context& context, const Source& source, const std::string& slot,
                             const ClonePlan& plan, std::uint64_t max_rate) {
  host::Command command =
      postgres_command(context, "pg_basebackup",
                       {"--checkpoint=fast", "--wal-method=stream", "--progress", "--no-password", "--no-manifest"},
                       source.major_version());
  for (const Area& area : plan.new_layout) {
    const fs::path staged = staging_folder(area);
    if (area.kind == Area::Kind::tablespace) {
      command.arguments.push_back(fmt::format(
          "--tablespace-mapping={}={}", escape_for_mapping(plan.locations.at(area.name)), escape_for_mapping(staged)));
    } else if (area.kind != Area::Kind::in_place) {
      command.arguments.insert(command.arguments.end(), {area.name.empty() ? "--pgdata" : "--waldir", staged});
    }
  }
  if (!slot.empty()) {
    command.arguments.insert(command.arguments.end(), {"--slot", slot});
  }
  if (const std::uint64_t rate = max_rate != 0 ? max_rate : context.settings().clone.max_rate; rate != 0) {
    constexpr std::uint64_t highest_rate = std::uint64_t{1} << 30U;  // That pg_basebackup takes.
    command.arguments.push_back(fmt::format("--max-rate={}k", std::min(rate, highest_rate) / 1024));
  }
  add_connection(command, "--dbname", source.conninfo());
  // pg_basebackup forks a child that streams WAL.
  end_children_with_agent(command);
  return command;
}

// Has the data directory lead to the new areas, and to no others.
void link_areas(const DataDirectory& directory, const Layout& layout) {
  const host::ActingAs acting(directory.owner());
  const fs::path& data = layout.front().folder;
  const auto mode = static_cast<mode_t>(fs::status(data).permissions()) & 0750U;
  for (const Area& old : read_layout(directory)) {
    const auto is_same = [&](const Area& area) { return area.name == old.name && area.folder == old.folder; };
    if (std::ranges::none_of(layout, is_same)) {
      fs::remove(data / old.name);
    }
  }
  for (const Area& area : layout) {
    host::make_directories(area.folder, {.mode = mode});
    if (const fs::path link = data / area.name; !fs::exists(link)) {
      fs::create_directory_symlink(area.folder, link);
      host::sync_directory(link.parent_path());
    }
  }
}

bool lacks_configuration(const DataDirectory& directory) {
  return !directory.read(directory.configuration_folder() / "postgresql.conf");
}

// A node without db.config.dir most likely finds the files in the copy of the data.
std::optional<ConfigurationCopy> configuration_to_install(const Context& context, const NodeName& primary,
                                                          bool is_asked) {
  const DataDirectory& directory = context.directory();
  const bool has_own_folder = directory.configuration_folder() != directory.path();
  const bool is_named = parameters_in(directory.last_run().options).contains("config_file");
  if (!is_asked && (is_named || !lacks_configuration(directory))) {
    return std::nullopt;
  }
  if (has_own_folder) {
    require_usable_folder(directory, directory.configuration_folder());
    return fetch_configuration(context, primary);
  }
  try {
    ConfigurationCopy copy = fetch_configuration(context, primary);
    return copy.folder == copy.data_dir ? std::nullopt : std::optional(std::move(copy));
  } catch (const std::runtime_error&) {
    context.check_stop();
    return std::nullopt;
  }
}

class Cloner {
 public:
  // The data comes from `donor`, which is `source` or one of its standbys.
  Cloner(const Context& context, Source& source, Source& donor, const Upstream& upstream, const core::task::Clone& task,
         const RemarkListener& remark)
      : context_(context),
        directory_(context.directory()),
        source_(source),
        donor_(donor),
        upstream_(upstream),
        task_(task),
        remark_(remark),
        is_repeated_(is_rebuilding(context)),
        notes_(rebuild_notes(context)),
        plan_(check_clone(context, donor, notes_, task.wal_dir)),
        // The slot belongs on the primary. On a standby, pg_basebackup makes a temporary one.
        base_backup_(
            backup_command(context, donor, &donor == &source ? upstream.slot : "", plan_, task.method.max_rate)),
        tool_(context.settings().clone.script.empty() || task.method.uses_base_backup
                  ? std::nullopt
                  : std::optional(backup_tool_command(context, plan_, donor.node()))),
        configuration_(configuration_to_install(context, source.node(), task.copy_config)) {}

  void run() {
    source_.ensure_slot(upstream_.slot);
    context_.check_stop();
    kill_and_mark(context_);
    create_data_directory(directory_);
    if (is_repeated_) {
      restore_configuration(context_);
    }
    const bool has_configuration = directory_.read("postgresql.auto.conf") || directory_.read("postgresql.conf");
    notes_.takes_configuration = notes_.takes_configuration || !has_configuration;
    clear_old_data();
    copy();
  }

 private:
  bool takes_delta() const {
    return tool_ && context_.settings().clone.script_takes_delta && directory_.version() == source_.major_version();
  }

  void clear_old_data() {
    const Layout& layout = plan_.old_layout;
    if (is_repeated_ && !notes_.is_copying) {
      // A rewind that was cut short has left the old data there.
      move_in(directory_, layout);
    }
    if (!notes_.is_copying || !takes_delta()) {
      discard_staging(directory_, layout);
    }
    const bool has_data =
        !notes_.is_copying && (notes_.copy_number != 0 || !postgres_entries(directory_, layout.front(), "").empty());
    if (has_data && notes_.copy_number == 0) {
      notes_.worth = is_repeated_ ? notes_.worth : save_own_wal();
      notes_.copy_number = should_keep() ? free_copy_number(directory_, layout) : 0;
      remove_spare_copies();
    }
    context_.check_stop();
    notes_.unlinked = layout;
    begin_rebuild(context_, notes_, directory_.version().empty() ? source_.major_version() : directory_.version());
    context_.report({.phase = "setting the old data aside"});
    if (has_data && notes_.copy_number != 0) {
      const fs::path kept = keep_old_data(directory_, layout, notes_.copy_number, notes_.worth);
      remark_(fmt::format("the old data is kept in {}{}", kept.string(),
                          notes_.worth == Worth::spare ? "" : ", until you remove it"));
      return;
    }
    Layout useless = layout;
    std::erase_if(useless, [&](const Area& area) {
      const bool holds_tables = area.kind == Area::Kind::data || area.kind == Area::Kind::tablespace;
      return takes_delta() && holds_tables && std::ranges::count(plan_.new_layout, area.folder, &Area::folder) > 0;
    });
    delete_old_data(context_, useless);
    if (has_data) {
      remark_(takes_delta() ? "the old data is the base of a delta restore"
                            : "the old data could not be kept beside the new and is deleted");
    }
  }

  // Also tells what the data is worth afterwards.
  Worth save_own_wal() {
    Lineage own;
    std::optional<Lsn> fork;
    try {
      if (directory_.control().system_id == source_.system_id()) {
        const Lsn end = settle(context_);
        own = directory_.lineage(directory_.control(), end);
        fork = find_own_wal(own);
      }
    } catch (const std::runtime_error& error) {
      // Data that cannot be recovered is the usual reason for a clone.
      context_.check_stop();
      own.clear();
      remark_(fmt::format("it is not known whether the old data holds commits of its own: {}", error.what()));
    }
    try {
      const SavedWal saved = save_wal(context_, own, fork);
      remark_(saved.report);
      return own.empty() ? Worth::unknown : saved.worth;
    } catch (const std::runtime_error& error) {
      context_.check_stop();
      remark_(error.what());
      return Worth::only_copy;
    }
  }

  // Where the WAL begins that the source lacks, be it after a fork or because the source is behind.
  std::optional<Lsn> find_own_wal(const Lineage& own) const {
    // The server may have streamed since the source told its position.
    Source present(context_, source_.node(), upstream_.conninfo);
    const std::optional<Lsn> fork = present.find_fork(own);
    const Lsn source_end = present.lineage().back().end;
    return fork || own.back().end <= source_end ? fork : source_end;
  }

  bool should_keep() const {
    if (notes_.worth == Worth::spare) {
      return plan_.has_room_to_spare && !is_repeated_ && !takes_delta();
    }
    if (plan_.shortage_to_keep.empty()) {
      return true;
    }
    if (notes_.worth == Worth::unknown && !task_.is_automatic) {
      return false;
    }
    throw std::runtime_error(fmt::format(
        "the old data {0} the only copy of commits or of WAL, and cannot be kept beside the new: {1}; make room, or "
        "take what you need from it, delete {2}/base and {2}/global, and run efmctl create-standby",
        notes_.worth == Worth::only_copy ? "holds" : "may hold", plan_.shortage_to_keep, directory_.path().string()));
  }

  void remove_spare_copies() const {
    const host::ActingAs acting(directory_.owner());
    for (const fs::path& copy : spare_copies(directory_, plan_.old_layout)) {
      fs::remove_all(copy);
    }
  }

  void copy() {
    const Layout& layout = plan_.new_layout;
    notes_.is_copying = true;
    notes_.unlinked = layout;
    note_new_programs();
    begin_rebuild(context_, notes_, source_.major_version());
    link_areas(directory_, layout);
    const std::optional<std::string> restore_command = tool_ ? restore_with(*tool_) : std::nullopt;
    if (!restore_command) {
      take_base_backup();
    }
    move_in(directory_, layout);
    if (configuration_) {
      install_configuration(directory_, *configuration_);
      remark_(fmt::format("{} has the configuration files of {}", directory_.configuration_folder().string(),
                          source_.node()));
    }
    if (notes_.takes_configuration || task_.copy_config) {
      take_configuration();
    }
    if (restore_command && !restore_command->empty() && configured_parameters(directory_)["restore_command"].empty()) {
      context_.set_parameters({{"restore_command", *restore_command}});
    }
    discard_staging(directory_, layout);
    provide_pg_stat_tmp(directory_);
    restrain_recovery(directory_, Restraint::follow);
    put_in_force(context_, upstream_);
    end_rebuild(context_);
  }

  // Without db.bin the programs are looked for where the server last ran, which may be another version's folder.
  void note_new_programs() const {
    const std::string version = source_.major_version();
    const std::string last_program = directory_.last_run().program;
    if (directory_.version() != version && !last_program.empty()) {
      const std::string options = directory_.read("postmaster.opts").value_or("");
      directory_.write("postmaster.opts", postgres_command(context_, "postgres", {}, version).arguments.front() +
                                              options.substr(std::min(options.size(), last_program.size())));
    }
  }

  // Gives the tool's restore_command, or nothing if its backup is of no use, which no further attempt would change.
  std::optional<std::string> restore_with(const host::Command& tool) const {
    const RestoredBackup restored = restore_backup(context_, tool, plan_, source_);
    if (restored.misfit.empty()) {
      remark_("script.clone restored a backup");
      return restored.restore_command;
    }
    remark_(fmt::format("the backup of script.clone {}, so pg_basebackup took its place; make a new backup",
                        restored.misfit));
    delete_old_data(context_, plan_.new_layout);
    return std::nullopt;
  }

  void take_base_backup() const {
    discard_staging(directory_, plan_.new_layout);
    host::ProcessResult result =
        run_copying(context_, base_backup_, fmt::format("copying the data of {}", donor_.node()));
    if (!result.succeeded()) {
      result.program = "pg_basebackup";
      throw std::runtime_error(result.describe());
    }
    if (&donor_ != &source_) {
      remark_(fmt::format("the data came from the standby {}", donor_.node()));
    }
  }

  void take_configuration() const {
    adopt_configuration(directory_, plan_.new_layout);
    directory_.remove("postmaster.opts");
    // The source may once have been a standby, with a slot and a delay of its own.
    Parameters changes{{"primary_slot_name", ""}};
    if (configured_parameters(directory_).contains("recovery_min_apply_delay")) {
      changes["recovery_min_apply_delay"] = "0";
    }
    context_.set_parameters(changes);
  }

  const Context& context_;
  const DataDirectory& directory_;
  Source& source_;
  Source& donor_;
  const Upstream& upstream_;
  const core::task::Clone& task_;
  const RemarkListener& remark_;
  const bool is_repeated_;
  RebuildNotes notes_;
  const ClonePlan plan_;
  const host::Command base_backup_;
  const std::optional<host::Command> tool_;
  const std::optional<ConfigurationCopy> configuration_;
};

}  // namespace

void clone(const Context& context, Source& source, const Upstream& upstream, const core::task::Clone& task,
           const RemarkListener& remark) {
  const NodeName& wanted = task.method.source;
  if (wanted.empty() || wanted == source.node()) {
    return Cloner(context, source, source, upstream, task, remark).run();
  }
  Source standby(context, wanted, pointed_at(context, Conninfo::parse(upstream.conninfo), wanted).to_string());
  if (standby.system_id() != source.system_id() || find_fork(standby.lineage(), source.lineage())) {
    throw std::runtime_error(fmt::format("{} does not follow {}, so it cannot be cloned", wanted, source.node()));
  }
  Cloner(context, source, standby, upstream, task, remark).run();
}

core::TaskResult carry_out(const Context& context, const core::task::Clone& task) {
  Upstream upstream = choose_upstream(context, task.primary, task.borrowed, false);
  if (!task.slot.empty()) {
    upstream.slot = task.slot;
  }
  Source source(context, task.primary, upstream.conninfo);
  const bool was_running = runs_as_standby(context);
  std::string remarks;
  try {
    clone(context, source, upstream, task, [&](const std::string& text) { remarks = join_details(remarks, text); });
    const FollowResult result = start_and_follow(context, task.primary, upstream);
    return {.outcome = result.obstacle == Obstacle::none ? core::Outcome::done : core::Outcome::failed,
            .detail = join_details(fmt::format("cloned, and {}", result.detail), remarks)};
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(
        join_details(join_details(error.what(), remarks), was_running ? start_again(context) : ""));
  }
}

}  // namespace efm::postgres
