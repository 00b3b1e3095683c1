// The coordinator's part in all planned work, and what the status says of it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/primary/planned/stages.h"

namespace efm::core {

class PlannedCoordinator {
 public:
  // After the commands, and before the rules that ask whether the draft has an operation.
  void review(const View& view, Draft& draft);
  void stop() { *this = {}; }

 private:
  Patience work_;
  Patience schedule_;
};

Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::ChangeSettings& command);
Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::RestartDatabases& command);
Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::StopDatabases& command);
Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::ScheduleSwitchover& command);
Reply obey_planned(const View& view, Draft& draft, RequestId id, const command::CancelPlanned& command);

template <typename Kind>
concept PlannedCommand = requires(const View& view, Draft& draft, const Kind& command) {
  obey_planned(view, draft, RequestId{}, command);
};

// An older agent could not even read a report that carries such a command, so the agent that gets one asks this first.
std::optional<Reply> refuse_beside_older_agents(const View& view, const ClusterCommand& command);

std::vector<std::string> planned_warnings(const View& view);

}  // namespace efm::core
