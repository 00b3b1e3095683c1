// Which logical slots a promotion would lose.
#pragma once

#include <set>
#include <string>

#include "efmctl/doctor/checked_server.h"
#include "efmctl/doctor/findings.h"

namespace efm::ctl {

struct LogicalSlots {
  std::set<std::string> to_copy;  // Its own that have failover = true.
  std::set<std::string> copies;   // Those from its upstream that would be usable after a promotion.
};

// Reports the slots that no standby would ever copy.
LogicalSlots examine_logical_slots(CheckedServer& server, Findings& findings);

// For a standby, given the slots that it should have copied.
void examine_slot_copies(const CheckedServer& standby, const LogicalSlots& slots, const std::set<std::string>& wanted,
                         Findings& findings);

}  // namespace efm::ctl
