#include "postgres/observe/processes.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <set>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/loop/clock.h"
#include "host/process/process_handle.h"

namespace efm::postgres {
namespace {

// After SIGQUIT a healthy postmaster removes its lock files and shared memory within a few milliseconds.
constexpr Duration max_quit_time{50};
constexpr Duration max_vanish_time{1000};
constexpr Duration exit_poll_step{1};
// Each round catches what was forked during the one before.
constexpr int max_kill_rounds = 100;

// In /proc/PID/stat, counted from the field after the name.
namespace stat_field {
constexpr std::size_t state = 0;
constexpr std::size_t parent = 1;
constexpr std::size_t flags = 6;
constexpr std::size_t user_ticks = 11;
constexpr std::size_t system_ticks = 12;
constexpr std::size_t start_ticks = 19;
constexpr std::size_t pending_signals = 28;
}  // namespace stat_field

// The kernel's PF_EXITING and PF_SIGNALED.
constexpr std::uint64_t dying_flags = 0x404;

// Empty if the process is gone or hidden. Any other failure must not pass for that.
std::string read_proc_file(pid_t pid, std::string_view name) {
  const std::string path = fmt::format("/proc/{}/{}", pid, name);
  const host::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, 2048> buffer{};
  const ssize_t size = file ? ::read(file.get(), buffer.data(), buffer.size()) : -1;
  if (size < 0 && errno != ENOENT && errno != ESRCH && errno != EACCES && errno != EPERM) {
    host::throw_errno("cannot read {}", path);
  }
  return {buffer.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0))};
}

std::vector<Process> all_processes() {
  std::vector<Process> processes;
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    const auto pid = to_number<pid_t>(entry.path().filename().native());
    const auto process = pid && *pid != ::getpid() ? Process::read(*pid) : std::nullopt;
    if (process && !process->has_exited) {
      processes.push_back(*process);
    }
  }
  std::stable_sort(processes.begin(), processes.end(),
                   [](const Process& left, const Process& right) { return left.start_ticks < right.start_ticks; });
  return processes;
}

// Waits until each process is gone, or has got as far as `stage`.
void await_each(std::vector<Process> processes, bool Process::*stage, Duration limit) {
  const auto has_got_there = [&](const Process& process) {
    const std::optional<Process> present = Process::read(process.pid);
    return !present || (*present).*stage || present->start_ticks != process.start_ticks;
  };
  host::wait_until(host::Deadline(limit), exit_poll_step, [&] {
    processes.erase(processes.begin(), std::find_if_not(processes.begin(), processes.end(), has_got_there));
    return processes.empty();
  });
}

// Returns how many of them were not dying already.
std::size_t signal_until_none_is_new(const Family& family, std::vector<Process> targets, int number) {
  std::size_t living = 0;
  std::set<std::pair<pid_t, std::uint64_t>> known;
  for (int round = 0; round < max_kill_rounds; ++round) {
    const std::size_t known_before = known.size();
    for (const Process& process : targets) {
      if (known.emplace(process.pid, process.start_ticks).second) {
        process.signal(number);
        living += process.is_doomed ? 0 : 1;
      }
    }
    if (known.size() == known_before) {
      return living;
    }
    targets = family.members();
  }
  throw std::runtime_error("the server's processes reappear as fast as they are stopped; stop whatever starts them");
}

}  // namespace

std::optional<FolderId> identify_folder(const std::filesystem::path& path) {
  struct statx status {};
  if (::statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, STATX_INO, &status) != 0) {
    return std::nullopt;
  }
  return FolderId{.device = makedev(status.stx_dev_major, status.stx_dev_minor), .inode = status.stx_ino};
}

std::optional<Process> Process::read(pid_t pid) {
  const std::string text = read_proc_file(pid, "stat");
  const std::size_t name_end = text.rfind(") ");
  if (name_end == std::string::npos) {
    return std::nullopt;
  }
  const std::string_view name = std::string_view(text).substr(0, name_end);
  const std::vector<std::string_view> fields = split_at(' ', std::string_view(text).substr(name_end + 2));
  const auto number = [&](std::size_t field) { return to_number<std::uint64_t>(fields.at(field)).value_or(0); };
  const std::string_view state = fields.at(stat_field::state);
  const bool has_exited = state == "Z" || state == "X";
  const bool is_killed = (number(stat_field::pending_signals) & (1U << (SIGKILL - 1U))) != 0;
  return Process{.pid = pid,
                 .parent = static_cast<pid_t>(number(stat_field::parent)),
                 .start_ticks = number(stat_field::start_ticks),
                 .cpu_ticks = number(stat_field::user_ticks) + number(stat_field::system_ticks),
                 .is_postgres = name.ends_with("postgres") || name.ends_with("postmaster"),
                 .is_asleep = state == "S",
                 .is_frozen = state == "T",
                 .is_doomed = has_exited || is_killed || (number(stat_field::flags) & dying_flags) != 0,
                 .has_exited = has_exited};
}

std::string Process::title() const {
  std::string text = read_proc_file(pid, "cmdline");
  std::replace(text.begin(), text.end(), '\0', ' ');
  return text;
}

bool Process::is_kind(std::string_view kind) const {
  // "postgres: [cluster_name: ]kind activity"
  return is_postgres && contains(title() + " ", fmt::format(": {} ", kind));
}

std::optional<FolderId> Process::working_folder(const std::optional<host::Account>& owner) const {
  const std::string link = fmt::format("/proc/{}/cwd", pid);
  if (const auto folder = identify_folder(link)) {
    return folder;
  }
  // In a container root may lack CAP_SYS_PTRACE, and then only the owner can follow the link.
  const host::ActingAs acting(owner);
  return identify_folder(link);
}

std::int64_t Process::start_time() const {
  const auto boot = host::wall_now().time_since_epoch() - host::now().time_since_epoch();
  return std::chrono::duration_cast<std::chrono::seconds>(boot).count() +
         static_cast<std::int64_t>(start_ticks) / ::sysconf(_SC_CLK_TCK);
}

void Process::signal(int number) const {
  const auto handle = host::ProcessHandle::open(pid);
  const auto present = read(pid);
  if (handle && present && present->start_ticks == start_ticks) {
    handle->signal(number);
  }
}

std::vector<Process> Family::members() const {
  const auto is_root_member = [&](const Process& process) {
    if (postmaster && process.pid == postmaster->pid && process.start_ticks == postmaster->start_ticks) {
      return true;
    }
    const auto folder = process.is_postgres ? process.working_folder(owner) : std::nullopt;
    return folder && std::find(folders.begin(), folders.end(), *folder) != folders.end();
  };
  std::vector<Process> found;
  std::set<pid_t> pids;
  for (const Process& process : all_processes()) {
    if (pids.contains(process.parent) || is_root_member(process)) {
      pids.insert(process.pid);
      found.push_back(process);
    }
  }
  return found;
}

std::size_t Family::kill() const {
  const std::vector<Process> first = members();
  for (const Process& process : first) {
    if (!process.is_doomed) {
      // Other programs would dump core.
      process.signal(process.is_postgres ? SIGQUIT : SIGKILL);
    }
  }
  if (std::none_of(first.begin(), first.end(), [](const Process& process) { return process.is_frozen; })) {
    await_each(first, &Process::is_doomed, max_quit_time);
  }
  return signal_until_none_is_new(*this, first, SIGKILL);
}

void Family::end() const {
  kill();
  await_each(members(), &Process::has_exited, max_vanish_time);
}

std::size_t Family::suspend() const {
  return signal_until_none_is_new(*this, members(), SIGSTOP);
}

void Family::wake() const {
  const std::vector<Process> processes = members();
  std::for_each(processes.rbegin(), processes.rend(), [](const Process& process) { process.signal(SIGCONT); });
}

}  // namespace efm::postgres
