#include "api/control_access.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "api/unix_socket.h"
#include "host/error.h"

namespace efm::api {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail_to_listen(const fs::path& path, std::string_view cause, std::string_view remedy) {
  throw std::runtime_error(fmt::format("cannot create the control socket {}: {}. {}", path.string(), cause, remedy));
}

void remove_stale_socket(const fs::path& path) {
  std::error_code ignored;  // bind() reports what is still in the way.
  const fs::file_status status = fs::symlink_status(path, ignored);
  if (!fs::exists(status)) {
    return;
  }
  if (!fs::is_socket(status)) {
    fail_to_listen(path, "something that is not a socket has that name", "Move it away");
  }
  const int error = connect_unix_socket(open_unix_socket().get(), path);
  if (error == 0 || error == EAGAIN) {
    fail_to_listen(path, "another agent listens there", "Stop it, or give this one its own lock.dir");
  }
  fs::remove(path, ignored);
}

// Neither call follows a link, which the folder's owner could plant for an agent that runs as root.
void set_socket_permissions(const fs::path& path, std::optional<gid_t> group) {
  mode_t mode = 0600;
  if (group) {
    // An agent outside the group cannot give the file to it. Then the check of each caller stands alone.
    mode = ::lchown(path.c_str(), static_cast<uid_t>(-1), *group) == 0 ? 0660 : 0666;
  }
  if (::fchmodat(AT_FDCWD, path.c_str(), mode, AT_SYMLINK_NOFOLLOW) != 0) {
    host::throw_errno("cannot set the mode of {}", path.string());
  }
}

std::vector<gid_t> supplementary_groups(int socket) {
  // The first call fails and tells the size.
  socklen_t size = 0;
  ::getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, nullptr, &size);
  std::vector<gid_t> groups(size / sizeof(gid_t));
  if (::getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups.data(), &size) != 0) {
    return {};
  }
  return groups;
}

bool is_group_member(int socket, const ucred& caller, gid_t group) {
  const std::vector<gid_t> groups = supplementary_groups(socket);
  return caller.gid == group || std::find(groups.begin(), groups.end(), group) != groups.end();
}

}  // namespace

host::Descriptor listen_for_control(const fs::path& path, std::optional<gid_t> group) {
  remove_stale_socket(path);
  host::Descriptor socket = open_unix_socket();
  if (const int error = bind_unix_socket(socket.get(), path); error != 0) {
    fail_to_listen(path, host::error_text(error),
                   error == ENAMETOOLONG ? "Choose a shorter lock.dir" : "Check that the agent may write to lock.dir");
  }
  set_socket_permissions(path, group);
  if (::listen(socket.get(), SOMAXCONN) != 0) {
    host::throw_errno("cannot listen on {}", path.string());
  }
  return socket;
}

std::optional<Caller> authorise_caller(int socket, std::optional<gid_t> group) {
  ucred caller{};
  socklen_t size = sizeof caller;
  if (::getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &caller, &size) != 0) {
    return std::nullopt;
  }
  const bool is_root = caller.uid == 0;
  if (is_root || caller.uid == ::geteuid() || (group && is_group_member(socket, caller, *group))) {
    return Caller{caller.uid, is_root};
  }
  return std::nullopt;
}

}  // namespace efm::api
