// synchronous_standby_names, as PostgreSQL reads it.
#pragma once

#include <string>
#include <string_view>

#include "core/model/record.h"

namespace efm::core {

// The count and the names. PostgreSQL has accepted the value, so it is well formed.
CommitRule parse_commit_rule(std::string_view synchronous_standby_names);

// The same standbys and method with another count; empty for a count of 0.
std::string with_count(std::string_view synchronous_standby_names, std::size_t count);

bool is_same_standby_name(std::string_view one, std::string_view other);

// Whether a standby of this name can acknowledge commits.
bool counts_towards(const CommitRule& rule, std::string_view application_name);

}  // namespace efm::core
