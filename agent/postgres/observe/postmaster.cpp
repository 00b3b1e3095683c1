#include "postgres/observe/postmaster.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"

namespace efm::postgres {
namespace {

constexpr std::int64_t max_start_time_gap_seconds = 3;

std::optional<Process> living_process(pid_t pid) {
  const std::optional<Process> process = Process::read(pid);
  return process && !process->is_doomed ? process : std::nullopt;
}

// After a crash or a reboot, the id in postmaster.pid may be anybody's.
std::optional<Process> process_named_by(const PidFile& file, const DataDirectory& directory) {
  const std::optional<Process> process = living_process(file.pid);
  if (!process || !process->is_postgres) {
    return std::nullopt;
  }
  if (const auto folder = process->working_folder(directory.owner())) {
    return folder == identify_folder(directory.path()) ? process : std::nullopt;
  }
  // The kernel hides the working folder from an agent whose group is not the server's.
  const bool is_ours = std::abs(process->start_time() - file.start_time) <= max_start_time_gap_seconds ||
                       contains(process->title(), fmt::format(" {} ", directory.path().string()));
  return is_ours ? process : std::nullopt;
}

std::optional<Process> search_for_postmaster(const Family& family) {
  for (const Process& process : family.members()) {
    if (process.is_postgres && !process.is_doomed && !contains(process.title(), "postgres: ")) {
      return process;
    }
  }
  return std::nullopt;
}

fs::path output_file_of(const Process& process, const DataDirectory& directory) {
  const host::ActingAs acting(directory.owner());
  std::error_code unknown;
  const fs::path target = fs::read_symlink(fmt::format("/proc/{}/fd/1", process.pid), unknown);
  return target.is_absolute() && fs::is_regular_file(target, unknown) ? target : fs::path();
}

}  // namespace

std::optional<Postmaster> PostmasterTracker::find(const DataDirectory& directory) {
  std::unique_lock lock(mutex_);
  const std::optional<Postmaster> last = last_;
  bool must_search = !std::exchange(has_looked_, true);
  lock.unlock();

  std::optional<PidFile> file;
  try {
    file = directory.pid_file();
  } catch (const std::system_error&) {
    must_search = true;
  }
  Family family{.owner = directory.owner()};
  if (const auto folder = identify_folder(directory.path())) {
    family.folders.push_back(*folder);
  }

  std::optional<Process> process = last ? living_process(last->process.pid) : std::nullopt;
  const bool is_known = last && process && !last->handle->has_exited();
  if (!is_known) {
    process = file ? process_named_by(*file, directory) : std::nullopt;
  }
  if (!process && must_search) {
    process = search_for_postmaster(family);
  }

  std::optional<Postmaster> found;
  fs::path output;
  if (process && last && is_known) {
    found = Postmaster{.handle = last->handle, .process = *process, .pid_file = last->pid_file};
    // A postmaster removes its file a moment before it exits, and a shutdown is never called off.
    if (found->pid_file.status != PostmasterStatus::stopping) {
      found->pid_file.status = PostmasterStatus::unknown;
    }
  } else if (auto handle = process ? host::ProcessHandle::open(process->pid) : std::nullopt; handle && process) {
    found = Postmaster{.handle = std::make_shared<host::ProcessHandle>(std::move(*handle)), .process = *process};
    output = output_file_of(*process, directory);
  }
  if (found) {
    if (file && file->pid == found->process.pid) {
      found->pid_file = *file;
    }
    family.postmaster = found->process;
    if (const auto folder = found->process.working_folder(directory.owner())) {
      family.folders.push_back(*folder);
    }
  }

  lock.lock();
  if (found) {
    last_ = found;
  }
  // The folders of an earlier observation still lead to the orphans of a directory that has vanished.
  if (!family.folders.empty() || found) {
    family_ = std::move(family);
  }
  if (!output.empty()) {
    output_ = std::move(output);
  }
  return found;
}

std::shared_ptr<const host::ProcessHandle> PostmasterTracker::last_handle() const {
  const std::lock_guard lock(mutex_);
  return last_ ? last_->handle : nullptr;
}

Family PostmasterTracker::family() const {
  const std::lock_guard lock(mutex_);
  return family_;
}

fs::path PostmasterTracker::last_output() const {
  const std::lock_guard lock(mutex_);
  return output_;
}

}  // namespace efm::postgres
