// The commit guard in one server.
#pragma once

#include "efmctl/doctor/findings.h"
#include "efmctl/doctor/patient.h"

namespace efm::ctl {

enum class GuardCondition {
  absent,
  inert,  // It is loaded, and would let a cut-off primary commit.
  armed,
};

GuardCondition examine_guard(Patient& patient, Findings& findings);

}  // namespace efm::ctl
