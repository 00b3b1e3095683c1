// The task that brings the settings of efmctl db-set to this node. It edits the file, so db.user needs no grant for it.
#pragma once

#include "postgres/context.h"

namespace efm::readiness {

core::TaskResult write_settings(const postgres::Context& context, const core::task::WriteSettings& task);

}  // namespace efm::readiness
