// A clean stop. It must not look like a failure, nor cost the primary its lease, so the agent stays until the record
// has taken note of it and the others have that record.
#pragma once

#include "core/cluster/gossip.h"
#include "core/cluster/view.h"

namespace efm::core {

// Whether every other agent has been heard since `since`, or is late. Only then does an agent say that it is leaving:
// a node that has just died must not be counted among the voters that will remain.
bool has_taken_roll(const Gossip& gossip, const Settings& settings, Instant since, const Now& now);

// Whether an agent that is leaving has nothing left to wait for.
bool may_depart(const View& view);

// It leaves after this long whatever the others do.
Duration departure_limit(const Settings& settings);

}  // namespace efm::core
