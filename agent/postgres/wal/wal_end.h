// Finds where the WAL of a server ends, from its files alone: the server may be down, or not have replayed it yet.
#pragma once

#include <memory>
#include <optional>

#include "core/model/database.h"
#include "host/loop/worker.h"
#include "postgres/files/data_directory.h"

namespace efm::postgres {

// Thread-safe. It reads the records from the latest checkpoint on, as recovery would, and goes on from where it got to.
class WalEndFinder {
 public:
  WalEndFinder();

  // The end of the last whole record. A call reads only a little, so that no observation is slow; empty while the rest
  // is being read in the background.
  std::optional<core::WalPosition> find(const DataDirectory& directory, const ControlFile& control);

  // Whether the end that was last found is followed by a sound record which does not continue it.
  bool meets_other_wal() const;

 private:
  struct State;

  std::shared_ptr<State> state_;
  host::Worker reader_{"wal-end", 1};
};

}  // namespace efm::postgres
