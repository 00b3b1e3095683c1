#include "host/files/descriptor.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "host/error.h"

namespace efm::host {

Descriptor& Descriptor::operator=(Descriptor&& other) noexcept {
  reset(other.release());
  return *this;
}

void Descriptor::reset(int fd) {
  if (fd_ >= 0) {
    const int code = errno;
    ::close(fd_);
    errno = code;
  }
  fd_ = fd;
}

bool write_all(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(fd, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(written));
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

Wakeup::Wakeup() : event_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (!event_) {
    throw_errno("cannot create an event descriptor");
  }
}

void Wakeup::notify() const {
  ::eventfd_write(event_.get(), 1);
}

void Wakeup::clear() const {
  eventfd_t count = 0;
  ::eventfd_read(event_.get(), &count);
}

}  // namespace efm::host
