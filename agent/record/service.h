// Runs a replica on a thread of its own, so that nobody else waits for the disk.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <thread>

#include "record/replica.h"

namespace efm::record {

// Called on the service's thread, and never after its destructor has returned. They must not block or throw.
struct Callbacks {
  std::function<void(Outgoing)> send;
  std::function<void(Committed)> committed;  // Each is newer than the last, and than Service::stored().
  std::function<void(Status)> status;
  // With the cause when the disk fails; with nothing when it works again. In between this node is silent in Raft, and
  // tries the disk once every election timeout.
  std::function<void(std::optional<std::string>)> disk_error;
};

// The inputs are those of Replica. They can be called from any thread, and never block.
class Service {
 public:
  // Loads the state before it returns, and throws if that is damaged. The folder must exist.
  Service(const Options& options, const std::filesystem::path& folder, Callbacks callbacks);
  Service(const Options& options, std::unique_ptr<Storage> storage, Callbacks callbacks);

  // Abandons the thread if the disk holds it for more than a moment.
  ~Service();

  // The value that the constructor loaded; its index is 0 if there was none.
  const Committed& stored() const { return stored_; }

  void found(std::string value);
  void receive(NodeId from, std::string bytes);  // Dropped if too many are waiting.
  void propose(std::string value, Index based_on);
  void set_members(Members wanted, Index based_on);
  void transfer_leadership(NodeId to);
  void change_seal(const SealChange& change);
  void recover(Recovery recovery);

 private:
  class Worker;
  std::shared_ptr<Worker> worker_;
  Committed stored_;
  std::thread thread_;
};

}  // namespace efm::record
