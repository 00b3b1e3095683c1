// The DBA's commands on their way to the coordinator. They ride in this agent's report until an answer comes back in
// the coordinator's, so a lost message or a new coordinator needs no special care.
#pragma once

#include <map>

#include "core/cluster/view.h"
#include "core/model/effects.h"

namespace efm::core {

class Requests {
 public:
  void add(RequestId id, const ClusterCommand& command, Instant now, Effects& effects);

  // Passes on the answers that have come, and gives up on those that are overdue. Returns what is still open.
  std::map<RequestId, ClusterCommand> decide(const View& view, Effects& effects);

 private:
  struct Open {
    ClusterCommand command;
    Instant asked_at;
    std::optional<Reply> reply;
  };

  std::map<RequestId, Open> open_;
};

}  // namespace efm::core
