// What both ends of the control socket need.
#pragma once

#include <filesystem>

#include "host/files/descriptor.h"

namespace efm::api {

// Non-blocking and close-on-exec. Throws std::system_error.
host::Descriptor open_unix_socket();

// Each returns 0 or an errno.
int bind_unix_socket(int socket, const std::filesystem::path& path);
int connect_unix_socket(int socket, const std::filesystem::path& path);

}  // namespace efm::api
