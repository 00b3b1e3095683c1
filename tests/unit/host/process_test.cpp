#include <sys/prctl.h>
#include <sys/wait.h>

#include "host/loop/blocked_signals.h"
#include "host/process/process_handle.h"
#include "support/sandbox.h"
#include "unit/host/capabilities.h"

namespace efm::host {
namespace {

using namespace sandbox;
using testing::HasSubstr;

Command shell(const std::string& script) {
  return {.arguments = {"sh", "-c", script}};
}

bool ends(pid_t pid) {
  const auto handle = ProcessHandle::open(pid);
  return !handle || handle->wait_for_exit(patience());
}

TEST(Process, GetsItsArgumentsInputEnvironmentAndFolder) {
  Command command = shell(R"(printf '%s|' "$1" "$2" "$GREETING" "$PWD"; cat)");
  command.arguments.insert(command.arguments.end(), {"sh", "two words; $(true)", ""});
  command.environment = {{"GREETING", "hello"}};
  command.working_directory = "/usr";
  command.input = "input";
  EXPECT_EQ(output_of(command), "two words; $(true)||hello|/usr|input");
}

TEST(Process, NeedNotReadItsInput) {
  EXPECT_TRUE(run({.arguments = {"true"}, .input = std::string(1'000'000, 'x')}, patience()).succeeded());
}

TEST(Process, DescribesEachWayToFail) {
  const auto described = [](const Command& command) { return run(command, patience()).describe(); };
  EXPECT_EQ(described(shell("echo out; printf 'one\ntwo\n' >&2; exit 3")), "sh exited with status 3: one two");
  EXPECT_EQ(described(shell("kill -TERM $$")), "sh was ended by signal 15");
  EXPECT_EQ(described({.arguments = {"/no/such"}}), "/no/such could not be started: No such file or directory");
  EXPECT_THAT(described({.arguments = {"true"}, .working_directory = "/no/such"}), HasSubstr("working directory"));
  EXPECT_THAT(described({.arguments = {"echo", std::string("a\0b", 3)}}), HasSubstr("zero byte"));
  EXPECT_THAT(described({}), HasSubstr("the command is empty"));
}

TEST(Process, KeepsTheEndOfLongOutput) {
  const std::string output = output_of("seq 200000");
  EXPECT_EQ(output.size(), max_captured_bytes);
  EXPECT_THAT(output, testing::EndsWith("\n200000\n"));
}

TEST(Process, ReportsProgressLineByLine) {
  std::vector<std::string> lines;
  Command command = shell(R"(printf '10%%\r50%%\r\nlast' >&2)");
  command.on_line = [&](std::string_view line) { lines.emplace_back(line); };
  output_of(command);
  EXPECT_THAT(lines, testing::ElementsAre("10%", "50%", "last"));
}

TEST(Process, IsKilledAtTheDeadlineEvenWhileItFloodsUs) {
  const ProcessResult result = run({.arguments = {"yes"}}, Deadline(100ms));
  EXPECT_EQ(result.ending, Ending::timed_out);
  EXPECT_THAT(result.describe(), HasSubstr("ran out of time"));
}

TEST(Process, ACancelKillsItsChildrenToo) {
  const std::stop_source stop;
  Command command = shell("trap '' TERM; sleep 600 & echo $!; wait");
  command.on_line = [&](std::string_view) { stop.request_stop(); };
  const ProcessResult result = run(command, Deadline(1h, stop.get_token()));
  EXPECT_EQ(result.ending, Ending::cancelled);
  EXPECT_TRUE(ends(std::stoi(result.output)));
}

TEST(Process, IsNotStartedAfterTheDeadline) {
  const Folder folder;
  EXPECT_EQ(run({.arguments = {"touch", folder / "ran"}}, Deadline(0ms)).ending, Ending::timed_out);
  EXPECT_FALSE(std::filesystem::exists(folder / "ran"));
}

TEST(Process, MayLeaveADaemonThatKeepsThePipes) {
  const auto daemon = ProcessHandle::open(std::stoi(output_of(shell("sleep 600 & echo $!"))));
  if (!daemon) {
    FAIL() << "the daemon was killed";
  }
  EXPECT_FALSE(daemon->has_exited());
  EXPECT_TRUE(daemon->signal(SIGKILL));
  EXPECT_TRUE(daemon->wait_for_exit(patience()));
}

TEST(Process, ADaemonMayGoOnWritingMoreThanAPipeHolds) {
  const Folder directory;
  Command command = shell(
      "mkfifo go; (read _ <go; head -c 3000000 /dev/zero && head -c 3000000 /dev/zero >&2 && touch done) & echo $!");
  command.working_directory = directory.path();
  const auto daemon = ProcessHandle::open(std::stoi(output_of(command)));
  command.arguments = shell("echo >go").arguments;
  output_of(command);
  EXPECT_TRUE(daemon && daemon->wait_for_exit(patience()));
  EXPECT_TRUE(std::filesystem::exists(directory.path() / "done"));
}

TEST(Process, RunsAsAnotherUser) {
  Command command = shell("echo $(id -un) $(id -G) $HOME >/dev/stdout");
  const Account nobody = account_named("nobody");
  command.account = nobody;
  EXPECT_EQ(output_of(command), fmt::format("nobody {} {}\n", nobody.gid, nobody.home.string()));
}

TEST(Process, InheritsNoDescriptorAndNothingOfSystemds) {
  const Descriptor inheritable(::fcntl(STDERR_FILENO, F_DUPFD, 100));
  ::setenv("NOTIFY_SOCKET", "unused", 1);
  ::setenv("WATCHDOG_USEC", "1", 1);
  // The fourth is the folder that ls reads.
  EXPECT_EQ(output_of("ls /proc/self/fd"), "0\n1\n2\n3\n");
  EXPECT_EQ(output_of(shell("echo $NOTIFY_SOCKET$WATCHDOG_USEC")), "\n");
  ::unsetenv("NOTIFY_SOCKET");
  ::unsetenv("WATCHDOG_USEC");
}

TEST(Process, InheritsNoSignalSettingsOrAmbientCapabilities) {
  const auto previous = ::signal(SIGPIPE, SIG_IGN);
  const std::string status = with_capabilities({CAP_NET_ADMIN}, [] {
    const BlockedSignals blocked;
    EXPECT_EQ(::prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_NET_ADMIN, 0, 0), 0);
    return output_of("cat /proc/self/status");
  });
  ::signal(SIGPIPE, previous);
  for (const char* field : {"SigBlk", "CapInh", "CapAmb"}) {
    EXPECT_THAT(status, HasSubstr(fmt::format("{}:\t0000000000000000\n", field)));
  }
  // The C library keeps two of the higher signals to itself.
  EXPECT_THAT(status, testing::ContainsRegex("SigIgn:\t[0-9a-f]{9}0{7}\n"));
}

TEST(Process, ReportsItsStatusEvenIfSigchldWasIgnored) {
  ::signal(SIGCHLD, SIG_IGN);
  EXPECT_EQ(run(shell("exit 7"), patience()).exit_code, 7);
}

TEST(Process, CanDieWithTheAgent) {
  const Folder folder;
  const pid_t agent = ::fork();
  if (agent == 0) {
    Command command = shell(fmt::format("echo $$ >{}; exec sleep 600", folder / "pid"));
    command.dies_with_agent = true;
    ::_exit(run(command, patience()).exit_code);
  }
  ASSERT_GT(agent, 0);
  EXPECT_TRUE(eventually([&] { return folder.read("pid").ends_with('\n'); }));
  ::kill(agent, SIGKILL);
  ::waitpid(agent, nullptr, 0);
  EXPECT_TRUE(ends(std::stoi(folder.read("pid"))));
}

}  // namespace
}  // namespace efm::host
