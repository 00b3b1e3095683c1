// Who may use the control socket.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>

#include "api/control_server.h"
#include "host/files/descriptor.h"

namespace efm::api {

// Replaces a stale socket file, and opens the new one to no more users than it must. Throws std::runtime_error.
host::Descriptor listen_for_control(const std::filesystem::path& path, std::optional<gid_t> group);

// Empty unless the kernel says that the other end is root, this process's user or a member of `group`.
std::optional<Caller> authorise_caller(int socket, std::optional<gid_t> group);

}  // namespace efm::api
