// The groups as one agent sees them. It holds no resource's parameters, which may be secret.
#pragma once

#include "core/cluster/view.h"
#include "core/model/snapshot.h"

namespace efm::core {

ServicesStatus describe_services(const View& view);

}  // namespace efm::core
