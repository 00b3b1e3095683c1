// The agent's end of the Unix socket that efmctl talks to.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <functional>
#include <memory>
#include <string>

#include "api/control_protocol.h"
#include "host/loop/event_loop.h"

namespace efm::api {

struct Caller {
  uid_t uid = 0;
  bool is_root = false;
};

// Call it on the loop's thread, at once or later; the client waits as long as its own deadline lets it.
// It does nothing the second time, or when the client or the server has gone.
using Respond = std::function<void(std::string response)>;
using ControlHandler = std::function<void(std::string request, Caller caller, Respond respond)>;

struct ControlOptions {
  std::filesystem::path socket;  // Its folder must exist.
  std::string group = "efm";     // Its members may call, besides root and the agent's user. It need not exist.
  Duration transfer_timeout = control_transfer_timeout;
};

class ControlServer {
 public:
  // Replaces a stale socket file. Throws std::runtime_error, also if another agent listens there.
  // Blocks on the disk and the group database, so make it before the loop runs.
  ControlServer(host::EventLoop& loop, const ControlOptions& options, ControlHandler handler);
  // Removes the socket file.
  ~ControlServer();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace efm::api
