// Checks devices without switching anything: this node's serial lines all the time, and any device for reset-status.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/gossip.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"

namespace efm::core {

class DeviceChecker {
 public:
  void on_result(const std::string& label, const DeviceResult& result, const Settings& settings, Effects& effects);
  void inquire(RequestId id, Instant now, Effects& effects);

  void decide(const View& view, const Gossip& gossip, ResetReport& own, Effects& effects);

  // Whether every line of `method` was lost together with the heartbeats of `node`.
  bool suspects_power_failure(const NodeName& node, const ResetMethod& method) const;

 private:
  struct Subject {
    NodeName node;
    Outlet outlet;
    std::optional<Instant> checking_since;
    Instant checked_at = Instant::min();  // These instants are when a check began.
    std::optional<Instant> answered_at;
    Instant first_failed_at;
    unsigned failures = 0;
    DeviceResult result;
    bool is_lost_with_node = false;
  };

  void follow_plan(const View& view);
  void note_inquiries(const View& view, ResetReport& own);
  void look_for_power_failures(const View& view, const Gossip& gossip, Effects& effects);
  void answer(const View& view, Effects& effects);

  ResetPlan plan_;
  std::map<std::string, Subject> subjects_;
  std::map<RequestId, Instant> asked_;  // By the DBA, here.
  std::map<RequestId, Instant> heard_;  // From anyone.
  NodeSet suspected_;
};

}  // namespace efm::core
