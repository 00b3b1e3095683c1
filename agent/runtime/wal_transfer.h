// WAL rescue between two agents: the candidate asks for one piece after another, and the old primary answers.
#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "core/model/record.h"
#include "host/loop/worker.h"
#include "postgres/wal/wal_rescue.h"

namespace efm::runtime {

class WalTransfer {
 public:
  // Called on any thread.
  using Send = std::function<void(const NodeName& to, std::string message)>;

  struct Outcome {
    std::uint64_t bytes = 0;
    std::string error;  // Empty if the old primary has no more.
  };

  WalTransfer(NodeName self, const postgres::Server& server, Send send);

  // On the loop's thread.
  void on_record(const core::Record& record);
  void on_message(const NodeName& from, const std::string& message);

  // On a worker.
  Outcome rescue(const NodeName& source, const host::Deadline& deadline);

 private:
  struct Awaited {
    NodeName source;
    std::uint64_t number = 0;
    std::optional<std::string> answer;
  };

  postgres::WalPiece fetch(const NodeName& source, const postgres::WalRequest& request, const host::Deadline& deadline);
  void answer(const NodeName& to, std::uint64_t number, const postgres::WalRequest& request);

  NodeName self_;
  postgres::WalRescue rescue_;
  Send send_;
  NodeSet entitled_;  // The standbys, while the primary is being changed.

  std::mutex mutex_;
  std::condition_variable_any answered_;
  Awaited awaited_;
  host::Worker reader_{"wal-rescue", 2};
};

}  // namespace efm::runtime
