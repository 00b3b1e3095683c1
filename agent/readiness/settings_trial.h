// Whether the local server would start and serve with other settings. It changes nothing.
#pragma once

#include <string>

#include "postgres/context.h"

namespace efm::readiness {

// `auto_conf` is postgresql.auto.conf as it would be with `changes`. Throws the first objection, and otherwise gives
// what is worth a remark. A server that does not run cannot be asked, so less is found there.
std::string try_settings(const postgres::Context& context, const core::ManagedSettings& changes,
                         const std::string& auto_conf, const NodeSet& databases);

}  // namespace efm::readiness
