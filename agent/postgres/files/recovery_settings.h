// Overrides the settings that would take a server with a standby.signal out of recovery, or keep it from following.
// A primary ignores them all, so those of a restore can lie in its files for years.
#pragma once

#include "postgres/files/data_directory.h"

namespace efm::postgres {

enum class Restraint {
  no_promotion,  // For a standby or a restore, whose recovery target may be the DBA's wish: it pauses there.
  follow,        // For a former primary, and for settings that came from one.
};

// Writes the overrides to postgresql.auto.conf and, for pg_ctl restart, to postmaster.opts. It writes nothing if none
// is needed, needs no free space, and changes nothing for a server that goes on as a primary.
void restrain_recovery(const DataDirectory& directory, Restraint restraint);

// The options of the last run, followed by the overrides that they have been given.
std::vector<std::string> start_options(const DataDirectory& directory);

// The overrides as options, for a single run. They follow those of the last run.
std::vector<std::string> restraining_options(const DataDirectory& directory, Restraint restraint);

// For a server whose options the agent cannot choose: throws if those of its last run would promote it.
void require_harmless_options(const DataDirectory& directory);

}  // namespace efm::postgres
