// Finds out whether the database's disks still take writes. A server on a hung or full disk goes on answering queries.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "core/primary/local/storage.h"
#include "host/loop/worker.h"
#include "postgres/server.h"

namespace efm::postgres {

// It writes and syncs a page in the data directory and in pg_wal, on a thread of its own.
class StorageProbe {
 public:
  explicit StorageProbe(const Server& server);

  // It does not block.
  core::StorageReading reading() const;

 private:
  class Rounds;

  std::shared_ptr<Rounds> rounds_;
  host::Worker worker_{"pg-disk"};
};

}  // namespace efm::postgres
