// Brings the primary back to where its domain wants it, by a switchover like any other.
#pragma once

#include <string>
#include <vector>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

class FailbackTimer {
 public:
  // Begins the switchover once the same better node has been fit for long enough without a break.
  void review(const View& view, Draft& draft);
  void stop() { target_.clear(); }

 private:
  NodeName target_;
  Stopwatch fit_;
};

// For the status: why the primary is not where it belongs, and what a failover would leave behind.
std::vector<std::string> placement_warnings(const View& view);

// For efmctl apply: what the services file in the view's record means for the primary.
std::vector<std::string> placement_preview(const View& view);

}  // namespace efm::core
