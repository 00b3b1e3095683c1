// The <action> children of a resource: its timeouts, and its checks.
#pragma once

#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

// <action name="status" depth="10" interval="60" timeout="5"/>
void read_actions(const XmlElement& parent, core::Resource& resource);

}  // namespace efm::config
