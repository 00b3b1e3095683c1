// The agent's HTTP ports. They have a thread and a loop of their own, so no client can delay a heartbeat.
#pragma once

#include <optional>
#include <thread>

#include "config/settings.h"
#include "host/loop/event_loop.h"
#include "http/board.h"
#include "http/server.h"

namespace efm::http {

class Service {
 public:
  // Opens the ports that are configured, if any. Throws std::runtime_error. `wake` is the Board's.
  Service(const config::Settings& settings, std::function<void()> wake);
  ~Service();

  Board& board() { return board_; }

  // What the main port presents. Neither call blocks.
  const ServerTls& tls() const { return tls_; }
  void set_tls(ServerTls tls);

 private:
  ServerTls tls_;
  Board board_;
  host::EventLoop loop_;
  std::optional<Server> main_port_;
  std::optional<Server> primary_check_port_;
  std::thread thread_;
};

}  // namespace efm::http
