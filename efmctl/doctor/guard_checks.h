// The commit guard in one server.
#pragma once

#include "efmctl/doctor/checked_server.h"
#include "efmctl/doctor/findings.h"

namespace efm::ctl {

enum class GuardCondition {
  absent,
  inert,  // It is loaded, and would let a cut-off primary commit.
  armed,
};

GuardCondition examine_guard(CheckedServer& server, Findings& findings);

}  // namespace efm::ctl
