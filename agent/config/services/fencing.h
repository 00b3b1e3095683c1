#pragma once

#include <vector>

#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

// Reads <fencedevices>, and the <fence> of each cluster node, from the sections of <cluster>. `nodes` have been read.
core::ResetPlan read_reset_plan(const std::vector<XmlElement>& sections, const std::vector<core::ClusterNode>& nodes);

}  // namespace efm::config
