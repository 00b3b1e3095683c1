#include "host/process/process_handle.h"

#include <sys/syscall.h>
#include <unistd.h>

#include "host/error.h"

namespace efm::host {

std::optional<ProcessHandle> ProcessHandle::open(pid_t pid) {
  Descriptor pidfd(static_cast<int>(::syscall(SYS_pidfd_open, pid, 0)));
  if (pidfd) {
    return ProcessHandle(pid, std::move(pidfd));
  }
  // The last two mean that the number is no process id, or that it now names a thread.
  if (errno == ESRCH || errno == EINVAL || errno == ENOENT) {
    return std::nullopt;
  }
  throw_errno("cannot watch process {}", pid);
}

bool ProcessHandle::signal(int number) const {
  if (::syscall(SYS_pidfd_send_signal, fd(), number, nullptr, 0) == 0) {
    return true;
  }
  if (errno == ESRCH) {
    return false;
  }
  throw_errno("cannot send signal {} to process {}", number, pid_);
}

bool ProcessHandle::has_exited() const {
  return wait_for_exit(Deadline(Duration::zero()));
}

bool ProcessHandle::wait_for_exit(const Deadline& deadline) const {
  return deadline.wait_readable(fd());
}

}  // namespace efm::host
