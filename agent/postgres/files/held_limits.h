// A standby does not start with less of max_connections and its kin than its control file names. Where the DBA has
// lowered one, the agent holds it up for the start, and then puts the file back: the lower value is pending again.
#pragma once

#include "postgres/files/data_directory.h"

namespace efm::postgres {

// What must be raised above the configuration, and to what.
Parameters limits_to_hold(const DataDirectory& directory);

// The same as options for one run, which override those of the last run too.
std::vector<std::string> options_to_hold_limits(const DataDirectory& directory);

// These two work on the text of postgresql.auto.conf, which is all that a systemd unit heeds. What a held limit has
// replaced is noted in the same text, so that the next agent can put it back.
std::string with_held_limits(std::string_view text, const Parameters& limits);
std::string without_held_limits(std::string_view text);

}  // namespace efm::postgres
