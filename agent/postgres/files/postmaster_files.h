// What a postmaster says about itself in postmaster.pid and postmaster.opts.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace efm::postgres {

enum class PostmasterStatus { unknown, starting, ready, standby, stopping };

// The postmaster writes it line by line, so any field may still be missing.
struct PidFile {
  pid_t pid = 0;
  std::int64_t start_time = 0;  // Seconds since 1970.
  std::uint16_t port = 0;
  std::string socket_directory;
  PostmasterStatus status = PostmasterStatus::unknown;
};

PidFile parse_pid_file(std::string_view text);

// Options from this one on served a single run by the agent, and are not carried over to the next start.
inline constexpr std::string_view temporary_options_follow = "--efm.temporary=on";

struct LastRun {
  std::filesystem::path program;
  std::vector<std::string> options;  // Without -D.
};

LastRun parse_options_file(std::string_view text);

// For pg_ctl -o, which hands its value to a shell.
std::string quote_for_shell(const std::vector<std::string>& words);

}  // namespace efm::postgres
