#include "postgres/clone.h"

#include <fmt/core.h>
#include <unistd.h>

#include "core/text.h"
#include "host/error.h"
#include "host/files.h"
#include "postgres/fence.h"
#include "postgres/follow.h"
#include "postgres/programs.h"
#include "postgres/rebuild_marker.h"
#include "postgres/rejoin.h"
#include "postgres/shutdown.h"
#include "postgres/startup.h"

namespace efm::postgres {
namespace {

// Inside the data directory, which may be a mount point. Nothing can start until the files move out of it.
constexpr const char* staging_name = "efm-clone";
constexpr const char* kept_suffix = ".before-clone";
// The old data is kept only if that many times its size is free, as the new may be larger.
constexpr double room_to_keep = 1.25;

// What belongs to the server outside its data directory.
struct Annexes {
  fs::path wal;
  std::vector<fs::path> tablespaces;  // Each is this version's folder within a tablespace's location.
};

std::vector<fs::path> entries_of(const fs::path& folder) {
  std::vector<fs::path> entries;
  if (fs::exists(folder)) {
    entries.assign(fs::directory_iterator(folder), fs::directory_iterator());
  }
  std::erase(entries, folder / "lost+found");
  return entries;
}

Annexes find_annexes(const Context& context) {
  Parameters notes = rebuild_notes(context);
  Annexes annexes{.wal = notes["wal"]};
  for (const std::string_view folder : split_at('\n', notes["tablespaces"])) {
    annexes.tablespaces.emplace_back(folder);
  }
  const DataDirectory& directory = context.directory();
  const std::string version_prefix = fmt::format("PG_{}_", directory.version());
  const host::ActingAs acting(directory.owner());
  if (const fs::path link = directory.path() / "pg_wal"; fs::is_symlink(link) && fs::exists(link)) {
    annexes.wal = fs::canonical(link);
  }
  for (const fs::path& link : entries_of(directory.path() / "pg_tblspc")) {
    for (const fs::path& folder : fs::is_symlink(link) ? entries_of(link) : std::vector<fs::path>()) {
      if (folder.filename().string().starts_with(version_prefix)) {
        annexes.tablespaces.push_back(fs::canonical(folder));
      }
    }
  }
  return annexes;
}

Parameters notes_on(const Annexes& annexes) {
  Parameters notes{{"wal", annexes.wal}};
  for (const fs::path& folder : annexes.tablespaces) {
    notes["tablespaces"].append(folder).append("\n");
  }
  return notes;
}

bool has_room_beside(const Context& context, const fs::path& folder) {
  std::uintmax_t bytes = 0;
  for (const fs::directory_entry& entry :
       fs::recursive_directory_iterator(folder, fs::directory_options::skip_permission_denied)) {
    context.check_stop();
    bytes += entry.is_regular_file() ? entry.file_size() : 0;
  }
  return static_cast<double>(fs::space(folder).available) >= room_to_keep * static_cast<double>(bytes);
}

// False if there is no room, or if `folder` is a mount point or its parent is not ours.
bool try_to_keep(const Context& context, const fs::path& folder, const fs::path& kept) {
  std::error_code failure;
  fs::remove_all(kept, failure);
  if (failure || !has_room_beside(context, folder)) {
    return false;
  }
  const fs::perms permissions = fs::status(folder).permissions();
  fs::rename(folder, kept, failure);
  if (!failure) {
    host::make_directories(folder, {.mode = static_cast<mode_t>(permissions)});
  }
  return !failure;
}

void empty_folder(const Context& context, const fs::path& folder) {
  for (const fs::path& entry : entries_of(folder)) {
    context.check_stop();
    fs::remove_all(entry);
  }
}

fs::path kept_path_for(const fs::path& folder) {
  return fs::path(folder) += kept_suffix;
}

// The kept directory's links must not lead to the folders of its successor.
void relink_kept_directory(const fs::path& kept, const std::map<fs::path, fs::path>& moved) {
  std::vector<fs::path> links = entries_of(kept / "pg_tblspc");
  links.push_back(kept / "pg_wal");
  for (const fs::path& link : links) {
    if (!fs::is_symlink(link)) {
      continue;
    }
    const auto target = moved.find(fs::weakly_canonical(link));
    fs::remove(link);
    if (target != moved.end()) {
      fs::create_directory_symlink(target->second, link);
    }
  }
}

std::string clear_old_data(const Context& context, const Annexes& annexes) {
  const DataDirectory& directory = context.directory();
  const bool is_whole = !directory.version().empty() && !directory.are_starts_blocked();
  const host::ActingAs acting(directory.owner());
  const fs::path data = fs::canonical(directory.path());
  const bool is_kept = is_whole && try_to_keep(context, data, kept_path_for(data));
  if (!is_kept) {
    directory.remove("PG_VERSION");
    empty_folder(context, data);
  }
  std::map<fs::path, fs::path> moved;
  std::string lost;
  const auto clear = [&](const fs::path& folder, const fs::path& own_part) {
    const bool is_all_ours = own_part == folder || entries_of(folder).size() == 1;
    if (is_kept && is_all_ours && try_to_keep(context, folder, kept_path_for(folder))) {
      moved[folder] = kept_path_for(folder);
      return;
    }
    lost += fmt::format(", without {}", folder.string());
    empty_folder(context, own_part);
    if (own_part != folder) {
      fs::remove(own_part);
    }
  };
  if (!annexes.wal.empty()) {
    clear(annexes.wal, annexes.wal);
  }
  for (const fs::path& folder : annexes.tablespaces) {
    clear(folder.parent_path(), folder);
  }
  if (is_kept) {
    relink_kept_directory(kept_path_for(data), moved);
    return fmt::format("the old data is kept in {}{}", kept_path_for(data).string(), lost);
  }
  return is_whole ? "the old data could not be kept beside the new and is deleted" : "";
}

void require_replaceable(const Context& context, const fs::path& wal, const Annexes& annexes) {
  const DataDirectory& directory = context.directory();
  const bool is_data = !directory.version().empty() || is_rebuilding(context);
  const host::ActingAs acting(directory.owner());
  if (!is_data && !entries_of(directory.path()).empty()) {
    throw std::runtime_error(fmt::format("{} is neither empty nor a data directory; check db.data.dir, or empty it",
                                         directory.path().string()));
  }
  if (!wal.empty() && (!wal.is_absolute() || (fs::weakly_canonical(wal) != annexes.wal && !entries_of(wal).empty()))) {
    throw std::runtime_error(fmt::format("the WAL directory {} must be an absolute path and empty", wal.string()));
  }
}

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

host::Command backup_command(const Context& context, const Source& source, const std::string& slot,
                             const fs::path& wal) {
  host::Command command = postgres_command(context, "pg_basebackup",
                                           {"--pgdata", context.directory().path() / staging_name, "--checkpoint=fast",
                                            "--wal-method=stream", "--progress", "--no-password", "--no-manifest"},
                                           source.major_version());
  if (!slot.empty()) {
    command.arguments.insert(command.arguments.end(), {"--slot", slot});
  }
  if (!wal.empty()) {
    command.arguments.insert(command.arguments.end(), {"--waldir", wal});
  }
  add_connection(command, "--dbname", source.conninfo());
  if (::access(command.arguments.front().c_str(), X_OK) != 0) {
    host::throw_errno("cannot run {}", command.arguments.front());
  }
  // pg_basebackup forks a child that would go on streaming WAL after the agent's death. timeout, here without a limit,
  // passes the signal for that death on to the whole process group.
  command.arguments.insert(command.arguments.begin(), {"setpriv", "--pdeathsig", "TERM", "timeout", "0"});
  return command;
}

void move_into_place(const Context& context, const DataDirectory& staged) {
  const DataDirectory& directory = context.directory();
  const host::ActingAs acting(directory.owner());
  fs::permissions(directory.path(), fs::status(staged.path()).permissions());
  staged.block_starts();
  for (const std::string& name : staged.list(".")) {
    if (name != "lost+found") {
      fs::rename(staged.path() / name, directory.path() / name);
    }
  }
  fs::remove_all(staged.path());
  host::sync_directory(directory.path());
}

}  // namespace

std::string clone(const Context& context, Source& source, const Upstream& upstream, const core::task::Clone& task) {
  const DataDirectory& directory = context.directory();
  const Annexes annexes = find_annexes(context);
  const fs::path wal = task.wal_dir.empty() ? annexes.wal : fs::path(task.wal_dir);
  // All that can be found wrong is found while the old data is still there.
  require_replaceable(context, wal, annexes);
  const host::Command command = backup_command(context, source, upstream.slot, wal);
  source.ensure_slot(upstream.slot);

  context.check_stop();
  kill_and_mark(context);
  create_data_directory(directory);
  begin_rebuild(context, notes_on(annexes));
  context.report({.phase = "setting the old data aside"});
  std::string old_data = clear_old_data(context, annexes);
  begin_rebuild(context,
                notes_on({.wal = wal.empty() ? wal : fs::weakly_canonical(wal), .tablespaces = annexes.tablespaces}));

  host::ProcessResult result = run_copying(context, command, fmt::format("copying the data of {}", source.node()));
  if (!result.succeeded()) {
    result.program = "pg_basebackup";
    throw std::runtime_error(join_details(result.describe(), old_data));
  }
  const DataDirectory staged(directory.path() / staging_name, directory.owner());
  move_into_place(context, staged);
  if (task.copy_config || !restore_configuration(context, directory)) {
    // The source may once have been a standby, with a slot of its own.
    context.set_parameters({{"primary_slot_name", ""}});
  }
  put_in_force(context, upstream);
  directory.allow_starts();
  end_rebuild(context);
  return old_data;
}

core::TaskResult carry_out(const Context& context, const core::task::Clone& task) {
  Upstream upstream = choose_upstream(context, task.primary, task.borrowed, false);
  if (!task.slot.empty()) {
    upstream.slot = task.slot;
  }
  Source source(context, task.primary, upstream.conninfo);
  const std::string old_data = clone(context, source, upstream, task);
  const FollowResult result = start_and_follow(context, task.primary, upstream);
  return {.outcome = result.obstacle == Obstacle::none ? core::Outcome::done : core::Outcome::failed,
          .detail = join_details(fmt::format("cloned, and {}", result.detail), old_data)};
}

}  // namespace efm::postgres
