#pragma once

#include <vector>

#include "config/services_file_resources.h"
#include "config/services_file_xml.h"
#include "core/services/model.h"

namespace efm::config {

// Reads every <service> and <vm> into `services.groups`. The domains have been read.
void read_groups(std::vector<XmlElement> elements, ResourceReader& resources, core::Services& services);

}  // namespace efm::config
