// synchronous_standby_names, and what it means for a failover.
#pragma once

#include <string>
#include <string_view>

#include "core/cluster/view.h"
#include "core/model/record.h"

namespace efm::core {

// The count and the names. PostgreSQL has accepted the value, so it is well formed.
CommitRule parse_commit_rule(std::string_view synchronous_standby_names);

// The same standbys and method with another count; empty for a count of 0.
std::string with_count(std::string_view synchronous_standby_names, std::size_t count);

bool is_same_standby_name(std::string_view one, std::string_view other);

// Whether a standby of this name can acknowledge commits.
bool counts_towards(const CommitRule& rule, std::string_view application_name);

// A replaced primary that has never reached its successor's timeline has acknowledged nothing for it.
bool has_never_followed(const View& view, const NodeName& node);

// Whether this node is half of the voters and cannot be reset, so that no election can pass it over.
bool is_indispensable(const View& view);

// The standbys outside `consulted`, if together they can hold the only copies of a commit; otherwise none.
std::set<std::string> possible_sole_holders(const View& view, const NodeSet& consulted);

// Whether the candidate of the operation, once given the role, can have had a synchronous commit acknowledged.
bool may_candidate_have_commits(const Record& record);

}  // namespace efm::core
