// Finds the postmaster of a data directory, and keeps track of it when the directory is lost.
#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "host/process/process_handle.h"
#include "postgres/files/data_directory.h"
#include "postgres/observe/processes.h"

namespace efm::postgres {

// A postmaster that was alive at one moment.
struct Postmaster {
  std::shared_ptr<const host::ProcessHandle> handle;
  Process process;
  PidFile pid_file;  // Its status is `unknown` if the file cannot be read.
};

// Thread-safe.
class PostmasterTracker {
 public:
  std::optional<Postmaster> find(const DataDirectory& directory);

  // These three give what find() saw last, and touch no disk.
  std::shared_ptr<const host::ProcessHandle> last_handle() const;
  Family family() const;
  // The file to which the server's output went; empty if that was no file.
  fs::path last_output() const;

 private:
  mutable std::mutex mutex_;
  std::optional<Postmaster> last_;
  Family family_;
  fs::path output_;
  bool has_looked_ = false;
};

}  // namespace efm::postgres
