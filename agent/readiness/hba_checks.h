// pg_hba.conf as it is on disk, which the reload of any promotion would put in force.
#pragma once

#include "readiness/server_settings.h"
#include "readiness/subject.h"

namespace efm::readiness {

void check_hba(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
               Concerns& concerns);

}  // namespace efm::readiness
