#include "host/files/files.h"

#include <fcntl.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/random.h"

namespace efm::host {
namespace {

namespace fs = std::filesystem;

// Given an id that cannot exist, setfsuid and setfsgid only return the current one.
constexpr unsigned invalid_id = -1U;

Account file_identity_of_thread() {
  Account identity{.uid = static_cast<uid_t>(::setfsuid(invalid_id)),
                   .gid = static_cast<gid_t>(::setfsgid(invalid_id))};
  identity.groups.resize(static_cast<std::size_t>(::getgroups(0, nullptr)));
  if (::getgroups(static_cast<int>(identity.groups.size()), identity.groups.data()) < 0) {
    throw_errno("cannot read the agent's groups");
  }
  return identity;
}

bool set_file_identity_of_thread(const Account& identity) {
  // The C library's setgroups would change every thread.
  const bool has_groups = ::syscall(SYS_setgroups, identity.groups.size(), identity.groups.data()) == 0;
  ::setfsgid(identity.gid);
  ::setfsuid(identity.uid);
  return has_groups && static_cast<uid_t>(::setfsuid(invalid_id)) == identity.uid;
}

fs::path folder_of(const fs::path& path) {
  return path.has_parent_path() ? path.parent_path() : ".";
}

std::string read_to_end(const Descriptor& file, const fs::path& path, std::size_t max_bytes) {
  std::string content;
  std::array<char, 16384> buffer{};
  while (true) {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(file.get(), buffer.data(), buffer.size()));
    if (count < 0) {
      throw_errno("cannot read {}", path.string());
    }
    if (count == 0) {
      return content;
    }
    content.append(buffer.data(), static_cast<std::size_t>(count));
    if (content.size() > max_bytes) {
      errno = EFBIG;
      throw_errno("cannot read {}, which may have at most {} bytes", path.string(), max_bytes);
    }
  }
}

}  // namespace

ActingAs::ActingAs(const std::optional<Account>& account) {
  if (!account || !is_root() || account->uid == 0) {
    return;
  }
  Account previous = file_identity_of_thread();
  if (!set_file_identity_of_thread(*account)) {
    set_file_identity_of_thread(previous);
    errno = EPERM;
    throw_errno("cannot act as the user {}", account->name);
  }
  previous_ = std::move(previous);
}

ActingAs::~ActingAs() {
  if (previous_) {
    set_file_identity_of_thread(*previous_);
  }
}

std::optional<std::string> read_file_if_exists(const fs::path& path, std::size_t max_bytes,
                                               const std::optional<Account>& owner) {
  const ActingAs acting(owner);
  // Without O_NONBLOCK, opening a named pipe would wait for a writer.
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
  if (!file && errno == ENOENT) {
    return std::nullopt;
  }
  struct stat status {};
  if (!file || ::fstat(file.get(), &status) != 0) {
    throw_errno("cannot read {}", path.string());
  }
  if (!S_ISREG(status.st_mode)) {
    errno = S_ISDIR(status.st_mode) ? EISDIR : EINVAL;
    throw_errno("cannot read {}, which is not a regular file", path.string());
  }
  return read_to_end(file, path, max_bytes);
}

std::string read_file(const fs::path& path, std::size_t max_bytes, const std::optional<Account>& owner) {
  std::optional<std::string> content = read_file_if_exists(path, max_bytes, owner);
  if (!content) {
    errno = ENOENT;
    throw_errno("cannot read {}", path.string());
  }
  return std::move(*content);
}

void write_file_durably(const fs::path& path, std::string_view content, const FileOptions& options) {
  const ActingAs acting(options.owner);
  // Hidden, so that nothing which lists the folder takes a half-written file for a real one.
  const fs::path temporary = folder_of(path) / fmt::format(".{}.{:x}.tmp", path.filename().string(), random_u64());
  const Descriptor file(::open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  const bool is_written = file && write_all(file.get(), content) && ::fchmod(file.get(), options.mode) == 0 &&
                          ::fsync(file.get()) == 0 && ::rename(temporary.c_str(), path.c_str()) == 0;
  if (!is_written) {
    const int cause = errno;
    ::unlink(temporary.c_str());
    errno = cause;
    throw_errno("cannot write {}", path.string());
  }
  sync_directory(folder_of(path));
}

bool remove_durably(const fs::path& path, const std::optional<Account>& owner) {
  const ActingAs acting(owner);
  if (::unlink(path.c_str()) != 0) {
    if (errno == ENOENT) {
      return false;
    }
    throw_errno("cannot remove {}", path.string());
  }
  sync_directory(folder_of(path));
  return true;
}

void make_directories(const fs::path& path, const FileOptions& options) {
  const ActingAs acting(options.owner);
  fs::path folder;
  for (const fs::path& part : path) {
    folder /= part;
    std::error_code unreadable;
    if (fs::is_directory(folder, unreadable)) {
      continue;
    }
    if (::mkdir(folder.c_str(), options.mode) != 0) {
      const int cause = errno;
      if (cause == EEXIST && fs::is_directory(folder, unreadable)) {
        continue;
      }
      errno = cause;
      throw_errno("cannot create the folder {}", folder.string());
    }
    // mkdir has applied the umask.
    if (::chmod(folder.c_str(), options.mode) != 0) {
      throw_errno("cannot set the permissions of {}", folder.string());
    }
    sync_directory(folder_of(folder));
  }
}

void sync_directory(const fs::path& path) {
  const Descriptor folder(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // EINVAL: this file system has no way to sync a folder.
  if (!folder || (::fsync(folder.get()) != 0 && errno != EINVAL)) {
    throw_errno("cannot sync the folder {}", path.string());
  }
}

}  // namespace efm::host
