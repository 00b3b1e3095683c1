#include "host/files/lock_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <array>
#include <tuple>

#include "host/error.h"
#include "host/text.h"

namespace efm::host {
namespace {

std::string lock_holder(const Descriptor& file) {
  std::array<char, 16> buffer{};
  const ssize_t count = ::read(file.get(), buffer.data(), buffer.size());
  if (count <= 0) {
    return "another process";
  }
  return "process " + one_line(trim({buffer.data(), static_cast<std::size_t>(count)}));
}

}  // namespace

LockFile::LockFile(const std::filesystem::path& path)
    : file_(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0640)) {
  if (!file_) {
    throw_errno("cannot open the lock file {}", path.string());
  }
  if (::flock(file_.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno == EWOULDBLOCK) {
      throw AlreadyLocked(fmt::format("{} is locked by {}", path.string(), lock_holder(file_)));
    }
    throw_errno("cannot lock {}", path.string());
  }
  // The process id is only for the message above, so a full disk does not cost us the lock.
  std::ignore = ::ftruncate(file_.get(), 0) == 0 && write_all(file_.get(), fmt::format("{}\n", ::getpid()));
}

}  // namespace efm::host
