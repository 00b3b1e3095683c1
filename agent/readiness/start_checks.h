// Whether the local server could reload its configuration, and start again. Nothing here needs a grant.
#pragma once

#include "readiness/server_settings.h"
#include "readiness/subject.h"

namespace efm::readiness {

// `why` is the end of a sentence.
core::Concern no_restart(const NodeName& self, const std::string& why, std::string cure);

// Has PostgreSQL itself read the files, which takes a process.
void check_configuration(const Subject& subject, const postgres::Context& context, Concerns& concerns);

// The settings with which it would not start, or not serve as a standby.
void check_next_start(const Subject& subject, const ServerSettings& server, Concerns& concerns);

// These three only look at files.
void check_programs(const Subject& subject, const postgres::Context& context, Concerns& concerns);
void check_data_directory(const Subject& subject, const postgres::Context& context, Concerns& concerns);
void check_named_files(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                       Concerns& concerns);

}  // namespace efm::readiness
