#pragma once

#include <vector>

#include "config/services/resources.h"
#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

// Reads every <service> and <vm> into `services.groups`. The domains have been read.
void read_groups(std::vector<XmlElement> elements, ResourceReader& resources, core::Services& services);

}  // namespace efm::config
