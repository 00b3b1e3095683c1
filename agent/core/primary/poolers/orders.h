// When the poolers are paused and resumed, and by whom. The order is in the record, so it outlives any agent.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// For the pass that tells the primary to stop cleanly.
void order_pause(const View& view, Draft& draft);

// Comes after the rules that change the primary: it orders what their changes call for, and notes what has been done.
void review_poolers(const View& view, Draft& draft);

// The one agent that is to carry the order out at `console`. If it is late or fails, the next one is named.
std::optional<NodeName> driver_of(const View& view, const std::string& console);

// The agent whose readiness checks look at how that pooler is set up, so that a finding shows once.
std::optional<NodeName> reviewer_of(const View& view, const std::string& console);

// Whether no pooler that can be reached is still finishing transactions.
bool are_poolers_drained(const View& view);

bool has_been_resumed(const View& view, const std::string& console);

bool is_primary_changing(const Record& record);

// Whether a pooler that connects now gets a server that takes writes.
bool is_primary_ready(const View& view);

// This node's virtual IP or, on a witness that has none, the primary's.
std::string known_vip(const View& view);

}  // namespace efm::core
