// Keeps a standby from streaming WAL that would overwrite its own.
#pragma once

#include "postgres/context.h"

namespace efm::postgres {

// Whether `node` has other WAL than the standby within one timeline. The observations then say so, until the standby is
// rebuilt or follows another node. A node that cannot be asked has none: the standby could not stream from it either.
bool differs_from(const Context& context, const NodeName& node);

// For a standby that is down. It then starts without an upstream, and keeps the one that it had.
void detach_stopped_standby(const Context& context);

}  // namespace efm::postgres
