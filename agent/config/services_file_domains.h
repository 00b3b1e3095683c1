#pragma once

#include "config/services_file_xml.h"
#include "core/services/model.h"

namespace efm::config {

// Reads <clusternodes> into `services.nodes`.
void read_cluster_nodes(const XmlElement& section, core::Services& services);

// Reads <failoverdomains> into `services.policies`. The cluster nodes have been read.
void read_failover_domains(const XmlElement& section, core::Services& services);

}  // namespace efm::config
