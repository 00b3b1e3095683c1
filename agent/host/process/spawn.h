// The fork and exec behind host::run.
#pragma once

#include <sys/types.h>

#include <future>
#include <optional>
#include <string>

#include "host/files/descriptor.h"
#include "host/process/process.h"

namespace efm::host {

// Our ends of the pipes never block.
struct Spawned {
  pid_t pid = 0;
  Descriptor output;
  Descriptor errors;
  Descriptor start_failure;
  // Keeps the thread alive that the kernel takes for the child's parent. Command::dies_with_agent goes by that thread.
  std::promise<void> parenthood;
};

// Does not wait for the exec, which can hang on a disk. The caller must reap the child.
Spawned spawn(const Command& command);

// Starts a process that discards what comes through the pipe, and ends when its last writer does, however long the
// agent lives. The caller must reap it. Gives nothing if it cannot be started.
std::optional<pid_t> spawn_drain(const Descriptor& pipe);

// For a child that has exited: why it never became the program, or empty if it did.
std::string start_failure_of(const Spawned& child);

}  // namespace efm::host
