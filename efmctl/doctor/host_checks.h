// What only this host can tell: its hooks, the agent's privileges, its certificate and PostgreSQL's unit.
#pragma once

#include "config/settings.h"
#include "efmctl/doctor/findings.h"

namespace efm::ctl {

void examine_host(const config::Settings& settings, Findings& findings);

void examine_certificate(const config::Settings& settings, Findings& findings);

}  // namespace efm::ctl
