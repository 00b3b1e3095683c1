#pragma once

#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

// Reads <clusternodes> into `services.nodes`.
void read_cluster_nodes(const XmlElement& section, core::Services& services);

// Reads <failoverdomains> into `services.policies`. The cluster nodes have been read.
void read_failover_domains(const XmlElement& section, core::Services& services);

}  // namespace efm::config
