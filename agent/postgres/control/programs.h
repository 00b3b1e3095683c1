// Runs PostgreSQL's programs, as the owner of the data directory, and systemctl.
#pragma once

#include <future>
#include <mutex>
#include <thread>

#include "host/process/process.h"
#include "postgres/context.h"

namespace efm::postgres {

// From db.bin, or else from where the server last ran, or else from where the packages of its version put them.
// `version` stands in for the data directory's.
host::Command postgres_command(const Context& context, const std::string& program, std::vector<std::string> arguments,
                               const std::string& version = {});

// For a client program: adds its connection, with the password in the environment, and has it speak English.
void add_connection(host::Command& command, const std::string& option, Conninfo conninfo);

host::Command systemctl_command(const config::Settings& settings, const std::string& verb);

// Tells systemd that the server is meant to be down, without waiting. It does nothing without db.service.name.
void stop_service(const Context& context);

// A program that runs while its task watches something else. Destruction kills it.
class BackgroundProgram {
 public:
  explicit BackgroundProgram(host::Command command);

  bool has_ended() const;
  // Waits for the end.
  const host::ProcessResult& result() const { return result_.get(); }
  void kill() { thread_.request_stop(); }
  std::string last_line() const;

 private:
  mutable std::mutex mutex_;
  std::string last_line_;
  std::shared_future<host::ProcessResult> result_;
  std::jthread thread_;
};

// The two amounts in a line such as "123/456 kB (26%) copied".
std::optional<Progress> parse_progress(std::string_view line);

// How a program that copies tells of its work. The defaults are for PostgreSQL's own.
struct CopyingManner {
  std::function<std::optional<Progress>(std::string_view)> parse = parse_progress;
  Duration longest_silence{};
};

// Runs such a program and reports its progress. It is killed when the task is stopped or the agent dies, and when it
// has long been silent.
host::ProcessResult run_copying(const Context& context, host::Command command, const std::string& phase,
                                const CopyingManner& manner = {});

// For a program that forks: has its children end with the agent too. It throws if the program cannot be run.
void end_children_with_agent(host::Command& command);

}  // namespace efm::postgres
