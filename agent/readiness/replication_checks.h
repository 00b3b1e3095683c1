// Whether the local server, as it is set up, could feed the other nodes and follow them.
#pragma once

#include "readiness/server_settings.h"
#include "readiness/subject.h"

namespace efm::readiness {

// Senders, slots, names, and what a rewind needs.
void check_replication(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                       Concerns& concerns);

// The grants of db.user.
void check_rights(const Subject& subject, const postgres::Context& context, Concerns& concerns);

}  // namespace efm::readiness
