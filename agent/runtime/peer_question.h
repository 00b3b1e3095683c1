// A question to another agent over the mesh's channel for bulk data, and the wait for its answer.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <string>

#include "host/loop/deadline.h"
#include "postgres/wal/wal_message.h"

namespace efm::runtime {

// Called on any thread.
using SendToPeer = std::function<void(const NodeName& to, std::string message)>;

// One at a time.
class PeerQuestion {
 public:
  explicit PeerQuestion(SendToPeer send) : send_{std::move(send)} {}

  // On a worker. It numbers the question, and gives the whole message that answers it; an empty one at the deadline.
  std::string ask(const NodeName& peer, postgres::WalMessage question, const host::Deadline& deadline);

  // On the loop's thread. Anything but the awaited answer is ignored.
  void offer(const NodeName& from, std::uint64_t number, const std::string& message);

 private:
  struct Awaited {
    NodeName peer;
    std::uint64_t number = 0;
    std::optional<std::string> answer;
  };

  SendToPeer send_;
  std::mutex mutex_;
  std::condition_variable_any answered_;
  Awaited awaited_;
};

}  // namespace efm::runtime
