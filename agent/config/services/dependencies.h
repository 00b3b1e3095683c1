// The dependencies between groups, and the order of placement that follows from them.
#pragma once

#include <vector>

#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

struct GroupDraft {
  XmlElement element;
  core::Group group;
};

// Gives each group its dependencies, incarnation by incarnation. Returns the drafts' indices in the order of placement.
std::vector<std::size_t> link_groups(std::vector<GroupDraft>& drafts);

}  // namespace efm::config
