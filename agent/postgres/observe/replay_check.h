// Notices when a standby is sent other WAL than it has replayed.
//
// A receiver asks for its last segment from the beginning, and writes it over its own copy. From a primary that went
// back in time and wrote on, that is different WAL at the same positions, which no position or timeline shows.
#pragma once

#include <sys/types.h>

#include <mutex>
#include <string>

#include "core/model/database.h"
#include "postgres/files/data_directory.h"

namespace efm::postgres {

// Thread-safe.
class ReplayCheck {
 public:
  // Once it is true, it stays so for as long as that postmaster runs.
  bool is_overwritten(const DataDirectory& directory, pid_t postmaster, const core::WalPosition& position);

  // The upstream whose WAL was last found to differ in another way; empty if none was.
  void note_difference(NodeName upstream);
  NodeName differs_from();

 private:
  struct Sample {
    pid_t postmaster = 0;
    core::WalPosition position;
    std::string tail;  // The last bytes that it had replayed; empty if they could not be read.
    bool is_overwritten = false;
  };

  std::mutex mutex_;
  Sample last_;
  NodeName differs_from_;
};

}  // namespace efm::postgres
