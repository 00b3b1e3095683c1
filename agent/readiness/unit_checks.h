// PostgreSQL's systemd unit.
#pragma once

#include "readiness/subject.h"

namespace efm::readiness {

// That the unit exists, that this user may start it, and that a boot would not start it past the agent.
Concerns check_unit(const Subject& subject);

}  // namespace efm::readiness
