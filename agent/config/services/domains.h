#pragma once

#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

// Reads <clusternodes> into `services.nodes`.
void read_cluster_nodes(const XmlElement& section, core::Services& services);

// Reads <failoverdomains> into `services.policies`. The cluster nodes have been read.
void read_failover_domains(const XmlElement& section, core::Services& services);

// The <primary> elements, of which there may be one. The domains must have been read.
void read_primary(std::vector<XmlElement> elements, core::Services& services);

}  // namespace efm::config
