#include "host/process/process.h"

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <mutex>

#include "host/error.h"
#include "host/process/process_handle.h"
#include "host/process/spawn.h"
#include "host/text.h"

namespace efm::host {
namespace {

// How long a killed program may take to die before it is left behind.
constexpr Duration max_dying_time{2000};
constexpr std::size_t max_output_line_bytes = 4096;
constexpr std::size_t max_described_bytes = 1000;
// The most that a pipe holds, unless root has raised fs.pipe-max-size.
constexpr std::size_t max_pipe_bytes = std::size_t{1} << 20;

// Children that nobody waits for: those that were killed and did not die in time, and those that drain a daemon's pipe.
class Stragglers {
 public:
  static Stragglers& instance() {
    // Never destroyed: a worker may still be running when the program exits.
    static auto* stragglers = new Stragglers;
    return *stragglers;
  }

  void add(pid_t pid) {
    const std::lock_guard lock(mutex_);
    pids_.push_back(pid);
  }

  void reap_the_dead() {
    const std::lock_guard lock(mutex_);
    std::erase_if(pids_, [](pid_t pid) { return ::waitpid(pid, nullptr, WNOHANG) != 0; });
  }

 private:
  std::mutex mutex_;
  std::vector<pid_t> pids_;
};

// Sees to it that a child is reaped, and killed if run() is left early.
class ChildGuard {
 public:
  explicit ChildGuard(pid_t pid) : pid_(pid) {}
  ChildGuard(const ChildGuard&) = delete;
  ChildGuard& operator=(const ChildGuard&) = delete;
  ~ChildGuard() {
    if (!is_reaped_) {
      kill();
      Stragglers::instance().add(pid_);
    }
  }

  // Until the child is reaped its id cannot be reused. It may not have made its process group yet.
  void kill() const {
    ::kill(pid_, SIGKILL);
    ::kill(-pid_, SIGKILL);
  }

  // For a child that has exited. Returns its wait status.
  int reap() {
    is_reaped_ = true;
    int status = 0;
    if (TEMP_FAILURE_RETRY(::waitpid(pid_, &status, 0)) < 0) {
      throw_errno("cannot learn how process {} ended", pid_);
    }
    return status;
  }

 private:
  pid_t pid_;
  bool is_reaped_ = false;
};

// Collects one of the child's two streams.
class OutputReader {
 public:
  OutputReader(Descriptor pipe, const Command& command) : pipe_(std::move(pipe)), on_line_(command.on_line) {}

  // Negative once the stream has ended.
  int fd() const { return pipe_.get(); }

  // Returns how many bytes it got.
  std::size_t read_some() {
    std::array<char, 16384> buffer{};
    const ssize_t count = pipe_ ? ::read(pipe_.get(), buffer.data(), buffer.size()) : 0;
    if (count <= 0) {
      if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
        pipe_.reset();
      }
      return 0;
    }
    const std::string_view bytes(buffer.data(), static_cast<std::size_t>(count));
    kept_ += bytes;
    kept_.erase(0, kept_.size() - std::min(kept_.size(), max_captured_bytes));
    if (on_line_) {
      split_into_lines(bytes);
    }
    return bytes.size();
  }

  // Takes what the pipe holds, without waiting for its end: a daemon may keep it open, and may keep writing.
  std::string finish() {
    for (std::size_t total = 0; total < max_pipe_bytes;) {
      const std::size_t count = read_some();
      if (count == 0) {
        break;
      }
      total += count;
    }
    end_line();
    return std::move(kept_);
  }

  // A daemon that still has the pipe would die of SIGPIPE at its next line if the pipe were closed.
  void hand_over_if_open() const {
    if (const auto drain = pipe_ ? spawn_drain(pipe_) : std::nullopt) {
      Stragglers::instance().add(*drain);
    }
  }

 private:
  void split_into_lines(std::string_view bytes) {
    for (const char byte : bytes) {
      if (byte == '\n' || byte == '\r') {
        end_line();
      } else if (line_.size() < max_output_line_bytes) {
        line_ += byte;
      }
    }
  }

  void end_line() {
    if (!line_.empty()) {
      on_line_(std::exchange(line_, {}));
    }
  }

  Descriptor pipe_;
  const std::function<void(std::string_view)>& on_line_;
  std::string kept_;
  std::string line_;
};

// False if the deadline expires before the child exits.
bool read_until_exit(const ProcessHandle& child, OutputReader& output, OutputReader& errors, const Deadline& deadline) {
  while (true) {
    std::array<pollfd, 3> watched{{{child.fd(), POLLIN}, {output.fd(), POLLIN}, {errors.fd(), POLLIN}}};
    deadline.poll(watched);
    if (watched[0].revents != 0) {
      return true;
    }
    if (deadline.expired()) {
      return false;
    }
    output.read_some();
    errors.read_some();
  }
}

Ending ending_at(const Deadline& deadline) {
  return deadline.stop_requested() ? Ending::cancelled : Ending::timed_out;
}

void record_wait_status(int status, ProcessResult& result) {
  if (WIFSIGNALED(status)) {
    result.ending = Ending::signalled;
    result.signal = WTERMSIG(status);
  } else {
    result.ending = Ending::exited;
    result.exit_code = WEXITSTATUS(status);
  }
}

void supervise(Spawned child, const Command& command, const Deadline& deadline, ProcessResult& result) {
  ChildGuard guard(child.pid);
  const std::optional<ProcessHandle> handle = ProcessHandle::open(child.pid);
  if (!handle) {
    throw_errno("cannot watch process {}", child.pid);
  }
  OutputReader output(std::move(child.output), command);
  OutputReader errors(std::move(child.errors), command);

  if (read_until_exit(*handle, output, errors, deadline)) {
    record_wait_status(guard.reap(), result);
  } else {
    result.ending = ending_at(deadline);
    guard.kill();
    result.lingers = !handle->wait_for_exit(Deadline(max_dying_time));
    if (!result.lingers) {
      guard.reap();
    }
  }
  result.output = output.finish();
  result.errors = errors.finish();
  if (result.ending == Ending::exited) {
    output.hand_over_if_open();
    errors.hand_over_if_open();
  }

  if (std::string failure = start_failure_of(child); !failure.empty()) {
    result = {.program = result.program, .ending = Ending::not_started, .errors = std::move(failure)};
  }
}

std::string describe_ending(const ProcessResult& result) {
  const std::string_view fate = result.lingers ? "was killed, but has not died yet" : "was killed";
  switch (result.ending) {
    case Ending::not_started:
      return "could not be started";
    case Ending::exited:
      return fmt::format("exited with status {}", result.exit_code);
    case Ending::signalled:
      return fmt::format("was ended by signal {}", result.signal);
    case Ending::timed_out:
      return fmt::format("ran out of time and {}", fate);
    case Ending::cancelled:
      return fmt::format("was cancelled and {}", fate);
  }
  return {};
}

}  // namespace

std::string ProcessResult::describe() const {
  const std::string_view words = trim(errors).empty() ? trim(output) : trim(errors);
  std::string text = fmt::format("{} {}", program, describe_ending(*this));
  // A program's last words are the ones that say what went wrong.
  if (words.size() > max_described_bytes) {
    text += fmt::format(": ...{}", words.substr(words.size() - max_described_bytes));
  } else if (!words.empty()) {
    text += fmt::format(": {}", words);
  }
  std::replace(text.begin(), text.end(), '\n', ' ');
  return one_line(text);
}

ProcessResult run(const Command& command, const Deadline& deadline) {
  Stragglers::instance().reap_the_dead();
  ProcessResult result{.program = command.arguments.empty() ? "a program" : command.arguments.front()};
  if (deadline.expired()) {
    result.ending = ending_at(deadline);
    return result;
  }
  Spawned child;
  try {
    child = spawn(command);
  } catch (const std::exception& failure) {
    result.errors = failure.what();
    return result;
  }
  supervise(std::move(child), command, deadline, result);
  return result;
}

}  // namespace efm::host
