// What a reset would cost the cluster. Each reason is a clause, as in "its reset waits: ...". `record` may be newer
// than the view's, so that the resets of one draft count against each other.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"

namespace efm::core {

// Resets go one at a time.
std::optional<std::string> reason_to_queue(const Record& record, const NodeName& node);

// Against a reset for a group's sake, of a node that is heard. The database comes first.
std::optional<std::string> reason_to_put_off(const View& view, const Record& record, const NodeName& node);

// Against reset-node. The DBA may give up a majority, but not by overtaking an earlier reset.
std::optional<std::string> reason_to_refuse_request(const View& view, const Record& record, const NodeName& node);

// What speaks against resetting a node that is not heard, as in "X is not reset: ...".
std::optional<std::string> reason_to_spare(const View& view, const Record& record, const NodeName& node);

// The same, but only from its database.
std::optional<std::string> database_reason_to_spare(const View& view, const Record& record, const NodeName& node);

}  // namespace efm::core
