// WAL rescue between two agents: the candidate asks for one piece after another, and the old primary answers.
#pragma once

#include <string>

#include "core/model/record.h"
#include "host/loop/worker.h"
#include "postgres/wal/wal_rescue.h"
#include "runtime/peer_question.h"

namespace efm::runtime {

class WalTransfer {
 public:
  struct Outcome {
    std::uint64_t bytes = 0;
    std::string error;  // Empty if the old primary has no more.
  };

  WalTransfer(NodeName self, const postgres::Server& server, SendToPeer send);

  // On the loop's thread.
  void on_record(const core::Record& record);
  void on_message(const NodeName& from, const std::string& message);

  // On a worker.
  Outcome rescue(const NodeName& source, const host::Deadline& deadline);

 private:
  postgres::WalPiece fetch(const NodeName& source, const postgres::WalRequest& request, const host::Deadline& deadline);
  void answer(const NodeName& to, std::uint64_t number, const postgres::WalRequest& request);

  NodeName self_;
  postgres::WalRescue rescue_;
  SendToPeer send_;
  NodeSet entitled_;  // The standbys, while the primary is being changed.

  PeerQuestion question_{send_};
  host::Worker reader_{"wal-rescue", 2};
};

}  // namespace efm::runtime
