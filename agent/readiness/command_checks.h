// The shell commands that the server runs. One that the shell cannot start ends a standby's recovery.
#pragma once

#include <string>
#include <string_view>

#include "readiness/server_settings.h"
#include "readiness/subject.h"

namespace efm::readiness {

// The program without which `command` fails; empty if that cannot be told without running it.
std::string leading_program(std::string_view command);

void check_commands(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                    Concerns& concerns);

}  // namespace efm::readiness
