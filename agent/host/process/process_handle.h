#pragma once

#include <sys/types.h>

#include <optional>

#include "host/files/descriptor.h"
#include "host/loop/deadline.h"

namespace efm::host {

// A pidfd: it keeps meaning the same process when the process id is used again.
class ProcessHandle {
 public:
  // Empty if there is no such process.
  static std::optional<ProcessHandle> open(pid_t pid);

  pid_t pid() const { return pid_; }
  // Readable once the process has exited.
  int fd() const { return pidfd_.get(); }

  // False if the process is gone. Throws if we may not signal it.
  bool signal(int number) const;
  bool has_exited() const;
  bool wait_for_exit(const Deadline& deadline) const;

 private:
  ProcessHandle(pid_t pid, Descriptor pidfd) : pid_(pid), pidfd_(std::move(pidfd)) {}

  pid_t pid_;
  Descriptor pidfd_;
};

}  // namespace efm::host
