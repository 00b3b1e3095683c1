// A clean stop. It must not look like a failure, nor cost the primary its lease, so the agent stays until the record
// has taken note of it and the others have that record.
#pragma once

#include "core/view.h"

namespace efm::core {

// Whether an agent that is leaving has nothing left to wait for.
bool may_depart(const View& view);

// It leaves after this long whatever the others do.
Duration departure_limit(const Policy& policy);

}  // namespace efm::core
