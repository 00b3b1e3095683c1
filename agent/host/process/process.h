// Runs other programs, never through a shell.
#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "host/loop/deadline.h"
#include "host/process/account.h"

namespace efm::host {

// Of each stream, the last bytes are kept.
inline constexpr std::size_t max_captured_bytes = std::size_t{64} * 1024;

struct Command {
  std::vector<std::string> arguments;              // The first is the program; a bare name is looked up in PATH.
  std::map<std::string, std::string> environment;  // Added to the agent's own.
  std::string input;
  std::optional<Account> account;  // Heeded only when the agent is root.
  std::filesystem::path working_directory;
  // Called on the calling thread for each line of either stream. A carriage return ends a line too.
  std::function<void(std::string_view)> on_line;
  // The kernel kills the program, though not its children, if the agent dies.
  bool dies_with_agent = false;
};

enum class Ending {
  not_started,  // `errors` says why.
  exited,
  signalled,
  timed_out,
  cancelled,  // The deadline's stop was requested.
};

struct ProcessResult {
  std::string program;
  Ending ending = Ending::not_started;
  int exit_code = -1;  // With `exited`.
  int signal = 0;      // With `signalled`.
  // It was killed and has not died yet, as happens on a hung disk.
  bool lingers = false;
  std::string output;
  std::string errors;

  bool succeeded() const { return ending == Ending::exited && exit_code == 0; }
  // One line, such as "pg_ctl exited with status 1: could not start server". It never holds the arguments.
  std::string describe() const;
};

// Returns when the program exits, even if it leaves a daemon behind, whose further output is discarded. At the deadline
// its process group is killed.
// The program gets a session of its own, and none of the agent's descriptors, signal settings or ambient capabilities.
ProcessResult run(const Command& command, const Deadline& deadline);

}  // namespace efm::host
