#include "host/process/spawn.h"

#include <fcntl.h>

#include <linux/capability.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <thread>

#include "host/error.h"
#include "host/loop/blocked_signals.h"

namespace efm::host {
namespace {

constexpr int start_failure_fd = 3;

struct StartFailure {
  const char* step;  // A literal, which has the same address on both sides of the fork.
  int code;
};

// Texts in the form that exec takes.
class ExecList {
 public:
  explicit ExecList(std::vector<std::string> texts) : texts_(std::move(texts)) {
    for (std::string& text : texts_) {
      if (text.find('\0') != std::string::npos) {
        throw std::invalid_argument("an argument or a variable contains a zero byte");
      }
      pointers_.push_back(text.data());
    }
    pointers_.push_back(nullptr);
  }
  ExecList(const ExecList&) = delete;
  ExecList& operator=(const ExecList&) = delete;

  char* const* get() const { return pointers_.data(); }

 private:
  std::vector<std::string> texts_;
  std::vector<char*> pointers_;
};

// Everything that the child needs. Until its exec it shares the agent's memory, so it takes no lock and changes
// nothing.
struct ChildPlan {
  std::vector<std::string> paths;  // Where the program may be.
  ExecList arguments;
  ExecList environment;
  std::array<int, start_failure_fd + 1> descriptors;
  Descriptor pid_pipe;
  std::optional<Account> account;
  std::string working_directory;
  bool dies_with_agent;
  pid_t agent;
};

void require_in_child(bool succeeded, const char* step, int report_to = start_failure_fd) {
  if (!succeeded) {
    const StartFailure failure{step, errno};
    ::_exit(::write(report_to, &failure, sizeof failure) < 0 ? 126 : 127);
  }
}

void arrange_descriptors(const ChildPlan& plan) {
  for (int target = 0; target <= start_failure_fd; ++target) {
    require_in_child(::dup2(plan.descriptors[target], target) >= 0,
                     "cannot redirect its streams: ", plan.descriptors.back());
  }
  ::fcntl(start_failure_fd, F_SETFD, FD_CLOEXEC);
  ::closefrom(start_failure_fd + 1);
}

void reset_signals() {
  for (int number = 1; number < NSIG; ++number) {
    ::signal(number, SIG_DFL);
  }
  sigset_t none;
  ::sigemptyset(&none);
  ::sigprocmask(SIG_SETMASK, &none, nullptr);
}

// The kernel drops an ambient capability together with the inheritable one.
bool clear_inheritable_capabilities() {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  if (::syscall(SYS_capget, &header, sets.data()) != 0) {
    return false;
  }
  for (auto& set : sets) {
    set.inheritable = 0;
  }
  return ::syscall(SYS_capset, &header, sets.data()) == 0;
}

// The C library's functions would switch the agent's threads as well.
bool switch_to(const Account& account) {
  return ::syscall(SYS_setgroups, account.groups.size(), account.groups.data()) == 0 &&
         ::syscall(SYS_setgid, account.gid) == 0 && ::syscall(SYS_setuid, account.uid) == 0;
}

// A negative one is the reason why there is no child. Only the first word is read, and a second may fail.
void tell_pid(const ChildPlan& plan, pid_t pid) {
  [[maybe_unused]] const ssize_t written = ::write(plan.pid_pipe.get(), &pid, sizeof pid);
}

// It returns only with a reason in errno.
void execute(const ChildPlan& plan) {
  int reason = ENOENT;
  for (const std::string& path : plan.paths) {
    ::execvpe(path.c_str(), plan.arguments.get(), plan.environment.get());
    reason = errno == ENOENT ? reason : errno;
  }
  errno = reason;
}

[[noreturn]] void become_program(const ChildPlan& plan) {
  tell_pid(plan, ::getpid());
  // Early, so that a child which hangs below holds none of the agent's locks and sockets.
  arrange_descriptors(plan);
  require_in_child(::setsid() >= 0, "cannot give it a session: ");
  reset_signals();
  require_in_child(clear_inheritable_capabilities(), "cannot drop its capabilities: ");
  require_in_child(!plan.account || switch_to(*plan.account), "cannot switch to its user: ");
  if (plan.dies_with_agent) {
    // After the switch of user, which would undo it.
    require_in_child(::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && ::getppid() == plan.agent,
                     "cannot tie it to the agent: ");
  }
  require_in_child(plan.working_directory.empty() || ::chdir(plan.working_directory.c_str()) == 0,
                   "cannot enter its working directory: ");
  execute(plan);
  require_in_child(false, "");
  __builtin_unreachable();
}

// With these a child could speak to systemd in the agent's name.
bool is_for_the_agent_alone(std::string_view variable) {
  return variable == "NOTIFY_SOCKET" || variable.starts_with("WATCHDOG_") || variable.starts_with("LISTEN_");
}

std::vector<std::string> environment_for(const Command& command, const Account* account) {
  std::map<std::string, std::string> variables = command.environment;
  if (account != nullptr) {
    variables.insert({{"HOME", account->home}, {"USER", account->name}, {"LOGNAME", account->name}});
  }
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const std::size_t equals = text.find('=');
    if (equals != std::string_view::npos && !is_for_the_agent_alone(text.substr(0, equals))) {
      variables.emplace(text.substr(0, equals), text.substr(equals + 1));
    }
  }
  std::vector<std::string> entries;
  entries.reserve(variables.size());
  for (const auto& [name, value] : variables) {
    entries.push_back(fmt::format("{}={}", name, value));
  }
  return entries;
}

// The PATH that counts is the child's.
std::vector<std::string> paths_of(const std::string& program, const std::vector<std::string>& environment) {
  if (program.find('/') != std::string::npos) {
    return {program};
  }
  constexpr std::string_view prefix = "PATH=";
  const auto entry =
      std::ranges::find_if(environment, [&](const std::string& text) { return text.starts_with(prefix); });
  std::istringstream folders(entry == environment.end() ? "/bin:/usr/bin" : entry->substr(prefix.size()));
  std::vector<std::string> paths;
  for (std::string folder; std::getline(folders, folder, ':');) {
    paths.push_back(fmt::format("{}/{}", folder.empty() ? "." : folder, program));
  }
  return paths;
}

// Keeps the child's descriptors clear of the numbers that they are about to take.
Descriptor above_child_streams(const Descriptor& descriptor) {
  Descriptor moved(::fcntl(descriptor.get(), F_DUPFD_CLOEXEC, start_failure_fd + 1));
  if (!moved) {
    throw_errno("cannot duplicate a descriptor");
  }
  return moved;
}

// A file in memory, unlike a pipe, cannot fill up or break.
Descriptor file_holding(std::string_view input) {
  const Descriptor file(::memfd_create("input", MFD_CLOEXEC));
  if (!file || !write_all(file.get(), input) || ::lseek(file.get(), 0, SEEK_SET) != 0) {
    throw_errno("cannot prepare its input");
  }
  return above_child_streams(file);
}

// Returns the child's end.
Descriptor open_pipe_into(Descriptor& our_end, const Account* account) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) {
    throw_errno("cannot create a pipe");
  }
  our_end.reset(ends[0]);
  const Descriptor child_end(ends[1]);
  // Only the pipe's owner can open /dev/stderr, as scripts like to do.
  if (::fcntl(our_end.get(), F_SETFL, O_NONBLOCK) != 0 ||
      (account != nullptr && ::fchown(child_end.get(), account->uid, account->gid) != 0)) {
    throw_errno("cannot set up a pipe");
  }
  return above_child_streams(child_end);
}

// Whoever started the agent may have left SIGCHLD ignored, and then the kernel discards every exit status.
void keep_exit_statuses() {
  struct sigaction action {};
  if (::sigaction(SIGCHLD, nullptr, &action) == 0 && action.sa_handler == SIG_IGN) {
    ::signal(SIGCHLD, SIG_DFL);
  }
}

std::string working_directory_for(const Command& command, const Account* account) {
  // Another user may not be allowed into the agent's.
  return command.working_directory.empty() && account != nullptr ? "/" : command.working_directory;
}

// A fork would copy the agent's page tables, and then make each of its threads fault on every page that it writes. A
// vfork does neither, but holds its caller until the exec, which can hang on a disk. So it gets a thread of its own.
void launch(const std::shared_ptr<const ChildPlan>& plan, const std::future<void>& parenthood) {
  const pid_t child = ::vfork();  // NOLINT(clang-analyzer-security.insecureAPI.vfork)
  if (child == 0) {
    become_program(*plan);  // NOLINT(clang-analyzer-unix.Vfork)
  }
  // Also for a child that was killed before it could tell.
  tell_pid(*plan, child < 0 ? -errno : child);
  parenthood.wait();
}

}  // namespace

Spawned spawn(const Command& command) {
  if (command.arguments.empty()) {
    throw std::invalid_argument("the command is empty");
  }
  const Account* account = command.account && is_root() ? &*command.account : nullptr;
  const std::vector<std::string> environment = environment_for(command, account);

  Spawned child;
  const Descriptor input = file_holding(command.input);
  const Descriptor output = open_pipe_into(child.output, account);
  const Descriptor errors = open_pipe_into(child.errors, account);
  const Descriptor start_failure = open_pipe_into(child.start_failure, nullptr);
  std::array<int, 2> pid_pipe{};
  if (::pipe2(pid_pipe.data(), O_CLOEXEC) != 0) {
    throw_errno("cannot create a pipe");
  }
  const Descriptor pid_source(pid_pipe[0]);
  Descriptor pid_sink(pid_pipe[1]);
  const std::shared_ptr<const ChildPlan> plan(
      new ChildPlan{.paths = paths_of(command.arguments.front(), environment),
                    .arguments = ExecList(command.arguments),
                    .environment = ExecList(environment),
                    .descriptors = {input.get(), output.get(), errors.get(), start_failure.get()},
                    .pid_pipe = std::move(pid_sink),
                    .account = account != nullptr ? command.account : std::nullopt,
                    .working_directory = working_directory_for(command, account),
                    .dies_with_agent = command.dies_with_agent,
                    .agent = ::getpid()});
  keep_exit_statuses();

  // The agent's signal handlers must not run in the child.
  const BlockedSignals blocked;
  std::thread(launch, plan, child.parenthood.get_future()).detach();
  if (::read(pid_source.get(), &child.pid, sizeof child.pid) != sizeof child.pid) {
    throw_errno("cannot learn the id of a new process");
  }
  if (child.pid < 0) {
    throw std::system_error(-child.pid, std::generic_category(), "cannot create a process");
  }
  return child;
}

std::optional<pid_t> spawn_drain(const Descriptor& pipe) {
  const ExecList arguments({"cat"});
  const ExecList environment(std::vector<std::string>{});
  sigset_t none;
  ::sigemptyset(&none);
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  ::posix_spawnattr_setsigmask(&attributes, &none);
  ::posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  pid_t pid = 0;
  const bool has_started =
      ::fcntl(pipe.get(), F_SETFL, 0) == 0 &&
      ::posix_spawn_file_actions_adddup2(&actions, pipe.get(), STDIN_FILENO) == 0 &&
      ::posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0) == 0 &&
      ::posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO) == 0 &&
      ::posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1) == 0 &&
      ::posix_spawn_file_actions_addchdir_np(&actions, "/") == 0 &&
      ::posix_spawn(&pid, "/bin/cat", &actions, &attributes, arguments.get(), environment.get()) == 0;
  ::posix_spawn_file_actions_destroy(&actions);
  ::posix_spawnattr_destroy(&attributes);
  return has_started ? std::optional{pid} : std::nullopt;
}

std::string start_failure_of(const Spawned& child) {
  StartFailure failure{};
  if (::read(child.start_failure.get(), &failure, sizeof failure) != sizeof failure) {
    return {};
  }
  return failure.step + error_text(failure.code);
}

}  // namespace efm::host
