#include "efmctl/setup/detached_agent.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/capability.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "config/syntax/text.h"
#include "efmctl/setup/supervisor.h"
#include "host/error.h"
#include "host/process/spawn.h"
#include "host/text.h"

namespace efm::ctl::setup {
namespace {

constexpr Duration max_agent_start_time = std::chrono::seconds{60};

std::string agent_program() {
  const Path beside = std::filesystem::read_symlink("/proc/self/exe").replace_filename("efm-agent");
  return std::filesystem::exists(beside) ? beside.string() : "efm-agent";
}

// A container may not have them to give.
std::string network_capabilities() {
  std::vector<std::string> names{"-all"};
  for (const auto& [number, name] : {std::pair{CAP_NET_ADMIN, "+net_admin"}, std::pair{CAP_NET_RAW, "+net_raw"}}) {
    if (::prctl(PR_CAPBSET_READ, number) == 1) {
      names.emplace_back(name);
    }
  }
  return config::join(names, ",");
}

std::vector<std::string> agent_command_line(const Node& node) {
  std::vector<std::string> words{agent_program(), node.settings.files.properties};
  if (host::is_root() && node.owner.uid != 0) {
    words.insert(words.begin(), {"setpriv", fmt::format("--reuid={}", node.owner.uid),
                                 fmt::format("--regid={}", node.owner.gid), "--init-groups", "--reset-env",
                                 "--inh-caps=" + network_capabilities(), "--ambient-caps=" + network_capabilities()});
  }
  return words;
}

// libpq's variables were meant for efmctl, and would override the agent's login.
std::vector<std::string> agent_environment() {
  std::vector<std::string> variables;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (!std::string_view{*entry}.starts_with("PG")) {
      variables.emplace_back(*entry);
    }
  }
  return variables;
}

std::vector<char*> pointers_to(std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });
  return pointers;
}

// Unlike host::spawn, this passes on the capabilities that a user other than root has for the virtual IP.
pid_t spawn_in_own_session(std::vector<std::string> words, const host::Descriptor& output) {
  std::vector<std::string> environment = agent_environment();
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  ::posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  ::posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  ::posix_spawn_file_actions_adddup2(&actions, output.get(), STDERR_FILENO);
  ::posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  ::posix_spawn_file_actions_addchdir_np(&actions, "/");
  pid_t pid = 0;
  const int failure = ::posix_spawnp(&pid, words.front().c_str(), &actions, &attributes, pointers_to(words).data(),
                                     pointers_to(environment).data());
  ::posix_spawn_file_actions_destroy(&actions);
  ::posix_spawnattr_destroy(&attributes);
  if (failure != 0) {
    throw std::system_error(failure, std::generic_category(), "cannot run " + words.front());
  }
  return pid;
}

std::string words_in(const host::Descriptor& pipe) {
  std::string text(host::max_captured_bytes, '\0');
  ::fcntl(pipe.get(), F_SETFL, O_NONBLOCK);
  text.resize(static_cast<std::size_t>(std::max<ssize_t>(0, ::read(pipe.get(), text.data(), text.size()))));
  return std::string{host::trim(text)};
}

}  // namespace

void start_detached_agent(const Node& node) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) {
    host::throw_errno("cannot create a pipe");
  }
  const host::Descriptor output{ends[0]};
  const pid_t agent = spawn_in_own_session(agent_command_line(node), host::Descriptor{ends[1]});
  bool has_ended = false;
  const bool is_settled = host::wait_until(host::Deadline{max_agent_start_time}, Duration{50}, [&] {
    has_ended = ::waitpid(agent, nullptr, WNOHANG) != 0;
    return has_ended || is_agent_running(node.settings);
  });
  if (has_ended || !is_settled) {
    throw std::runtime_error("the agent did not start:\n" + words_in(output));
  }
  // From here on, its log file has all that it says.
  host::spawn_drain(output);
}

}  // namespace efm::ctl::setup
