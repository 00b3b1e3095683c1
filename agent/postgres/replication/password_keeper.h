// Sees to it that no copy of a password which the agents have made outlives a rotation.
#pragma once

#include "host/loop/worker.h"
#include "postgres/server.h"

namespace efm::postgres {

// It works on a thread of its own and whatever the server's state, because a standby that has missed a rotation turns
// its agent away until it has streamed the new password.
class PasswordKeeper {
 public:
  explicit PasswordKeeper(const Server& server);

  // After a reload. It does not block.
  void look_now();

 private:
  std::shared_ptr<Instance> instance_;
  host::Worker worker_{"pg-password"};
};

}  // namespace efm::postgres
