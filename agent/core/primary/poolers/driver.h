// One agent's part in driving the poolers.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/view.h"
#include "core/model/effects.h"

namespace efm::core {

class PoolerDriver {
 public:
  void on_result(const std::string& console, const PoolerResult& result, Instant now, Effects& effects);

  // Comes first in a round. `report` is this agent's own, at which `view` points.
  void observe(const View& view, std::optional<PoolerReport>& report);
  // Comes after this agent has described its own database.
  void decide(const View& view, Effects& effects);

  // Whether the poolers have had their time to finish the open transactions.
  bool may_stop_primary(const View& view) const;

 private:
  struct Pooler {
    std::optional<PoolerTask> running;
    Version running_for = 0;  // The order that the task belongs to.
    bool owes_resume = false;
    Instant retry_at = Instant::min();
    NodeName pointed_at;
    Instant pointed_since = Instant::min();
    std::string last_failure;
  };

  std::optional<PoolerTask> next_task(const View& view, const std::string& console, const Pooler& pooler) const;
  std::optional<PoolerTask> ordered_task(const View& view, const std::string& console) const;
  PoolerTask make_task(const View& view, const std::string& console, PoolerStep step) const;

  std::map<std::string, Pooler> poolers_;
  PoolerReport progress_;
  NodeSet former_primaries_;  // Kept, since a coordinator of an older release drops the order from the record.
  bool is_primary_ready_ = false;
  bool has_caught_up_ = false;  // Until then the order may be one that this agent stored before it was restarted.
  Stopwatch since_order_;
  Stopwatch resumable_;
};

}  // namespace efm::core
