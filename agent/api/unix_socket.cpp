#include "api/unix_socket.h"

#include <sys/socket.h>
#include <sys/un.h>

#include <cerrno>

#include "host/error.h"

namespace efm::api {
namespace {

int call_with_address(int (*call)(int, const sockaddr*, socklen_t), int socket, const std::filesystem::path& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.native().size() >= sizeof address.sun_path) {
    return ENAMETOOLONG;
  }
  path.native().copy(address.sun_path, sizeof address.sun_path);
  return call(socket, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 ? 0 : errno;
}

}  // namespace

host::Descriptor open_unix_socket() {
  host::Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket) {
    host::throw_errno("cannot create a Unix socket");
  }
  return socket;
}

int bind_unix_socket(int socket, const std::filesystem::path& path) {
  return call_with_address(::bind, socket, path);
}

int connect_unix_socket(int socket, const std::filesystem::path& path) {
  return call_with_address(::connect, socket, path);
}

}  // namespace efm::api
