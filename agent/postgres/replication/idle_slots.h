// Physical slots that nobody reads from because of something that the agent did.
#pragma once

#include <set>

#include "postgres/context.h"

namespace efm::postgres {

// The DBA's slots that the agent has mirrored or has found on a former primary, until a consumer attaches to them.
std::set<std::string> load_tended_slots(const Context& context);
void save_tended_slots(const Context& context, const std::set<std::string>& names);

// Has an idle slot forget the xmin and catalog_xmin of its last consumer. It keeps its WAL.
void release_xmin(const Context& context, const std::string& name);

// For a server that has rejoined. Its consumers have gone to the new primary, where hot_standby_feedback would go on
// holding VACUUM back for them. It says what went wrong, if anything.
std::string take_over_idle_slots(const Context& context);

}  // namespace efm::postgres
