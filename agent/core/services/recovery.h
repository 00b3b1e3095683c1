// What a failed start or monitor calls for.
#pragma once

#include "core/model/group_report.h"

namespace efm::core {

enum class Remedy {
  restart,  // In place.
  move,     // Preferably to another node.
  ban,      // To another node, and not back.
  disable,
};

Remedy remedy_for(const Group& group, const Fault& fault);

}  // namespace efm::core
