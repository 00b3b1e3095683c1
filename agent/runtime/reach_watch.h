// Names the peers that this node has been unable to connect to for node.timeout.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "host/loop/event_loop.h"
#include "mesh/refusal_limiter.h"
#include "runtime/networks.h"

namespace efm::runtime {

class ReachWatch {
 public:
  ReachWatch(host::EventLoop& loop, const Networks& networks, Duration node_timeout, std::function<void()> on_change);

  // For each such peer, the addresses tried and how they failed.
  const std::map<NodeName, std::string>& unreachable() const { return unreachable_; }

 private:
  void tick();

  const Networks& networks_;
  Duration node_timeout_;
  std::function<void()> on_change_;
  std::map<NodeName, std::string> unreachable_;
  std::map<NodeName, std::string> logged_;
  mesh::RefusalLimiter limiter_;
  host::Timer timer_;
};

}  // namespace efm::runtime
