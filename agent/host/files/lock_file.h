#pragma once

#include <filesystem>
#include <stdexcept>

#include "host/files/descriptor.h"

namespace efm::host {

// The message names the process that holds the lock.
struct AlreadyLocked : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// An exclusive lock that the kernel gives up when its holder dies, so a file left behind blocks nobody.
class LockFile {
 public:
  explicit LockFile(const std::filesystem::path& path);

 private:
  Descriptor file_;
};

}  // namespace efm::host
