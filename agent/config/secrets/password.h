// The secrets that the settings point to. Each function blocks, gives nothing if the secret is not configured,
// and throws std::runtime_error with the cause and the remedy if it cannot be had.
#pragma once

#include <optional>
#include <string>

#include "config/settings.h"

namespace efm::host {
class Deadline;
}

namespace efm::config {

// script.db.password, or else db.password.encrypted. A script that fails is run again every
// script.db.password.retry for as long as `deadline` allows. With nothing, libpq looks in db.passfile.
std::optional<std::string> database_password(const Settings& settings, const host::Deadline& deadline);

// The same for pgbouncer.user, who has the database's password if it is db.user and has none of its own.
std::optional<std::string> pgbouncer_password(const Settings& settings, const host::Deadline& deadline);

std::optional<std::string> smtp_password(const Settings& settings);
std::optional<std::string> webhook_secret(const Settings& settings);

}  // namespace efm::config
