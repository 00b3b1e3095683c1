// This agent's own probes and pings of other nodes. They start at the first sign of trouble and repeat until it is
// over, so that their results are there when the timeout ends.
#pragma once

#include <map>
#include <optional>

#include "core/cluster/view.h"
#include "core/model/effects.h"

namespace efm::core {

class Watcher {
 public:
  void on_probe(const NodeName& node, const ProbeResult& result, const Settings& settings, Instant now);
  void on_ping(Echo echo, Instant now);

  // `vip` is the owner's virtual IP; empty if there is none to check.
  std::map<NodeName, Watch> decide(const View& view, const std::string& vip, Effects& effects);

 private:
  struct Target {
    Instant since;
    bool is_being_promoted = false;
    std::optional<ProbeResult> probe;
    Instant probed_at = Instant::min();
    Instant promised_until = Instant::min();
    Echo echo = Echo::pending;
    Instant pinged_at = Instant::min();
    Instant echoed_at = Instant::min();
    Stopwatch isolated;
  };

  Watch watch(const View& view, const NodeName& node, Target& target, Effects& effects);
  Echo watch_vip(const View& view, const std::string& vip, Target& target, Effects& effects);

  NodeName owner_;
  std::map<NodeName, Target> targets_;
  // When each probe, and the one ping, under way began.
  std::map<NodeName, Instant> probing_;
  std::optional<std::pair<NodeName, Instant>> pinging_;
};

}  // namespace efm::core
