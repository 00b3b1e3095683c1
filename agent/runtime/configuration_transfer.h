// PostgreSQL's configuration files between two agents: a node that is cloned asks, and the primary answers.
#pragma once

#include "core/model/record.h"
#include "host/loop/worker.h"
#include "postgres/rejoin/configuration_copy.h"
#include "runtime/peer_question.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class ConfigurationTransfer {
 public:
  ConfigurationTransfer(const postgres::Server& server, SendToPeer send);

  void on_record(const core::Record& record);
  void on_message(const NodeName& from, const std::string& message);

 private:
  std::string fetch(const NodeName& node, const host::Deadline& deadline);

  SendToPeer send_;
  PeerQuestion question_{send_};
  postgres::ConfigurationExchange exchange_;
  NodeSet entitled_;  // The members that have a database.
  host::Worker reader_{"pg-config", 4};
};

}  // namespace efm::runtime
