#pragma once

#include <functional>

#include "host/files/descriptor.h"
#include "host/loop/event_loop.h"

namespace efm::host {

// Hands over each connection to a non-blocking listening socket, one per turn of the loop.
// Unlike Asio's, these sockets are close-on-exec from the start, so no child process can inherit one.
class Acceptor {
 public:
  Acceptor(EventLoop& loop, Descriptor listening, std::function<void(Descriptor)> handler);

 private:
  void await_connection();
  void accept();

  std::function<void(Descriptor)> handler_;
  Descriptor listening_;
  Watch watch_;
  Timer retry_;
};

}  // namespace efm::host
