// What the DBA is told about groups.
#pragma once

#include <string>
#include <vector>

#include "core/model/event.h"
#include "core/model/group_report.h"

namespace efm::core {

// One a line. A long list is cut short.
std::string list_lines(const std::vector<std::string>& lines);

namespace announce {

Event services_applied(const std::string& changes);
Event groups_started(const std::vector<std::string>& groups);
Event groups_unplaced(const std::vector<std::string>& groups);
Event groups_lost(const NodeName& node, const std::vector<std::string>& groups);
Event group_failed(const std::string& group, const NodeName& node, const Fault& fault, std::string done);
Event group_disabled(const std::string& group, const NodeName& node, const Fault& fault);
Event stop_failed(const std::string& group, const NodeName& node, const Fault& fault);
Event excess_found(const std::string& group, const NodeName& node, ExcessPolicy policy);
Event policy_failed(const std::string& group, const std::string& error);
Event node_confirmed_down(const NodeName& node);

}  // namespace announce
}  // namespace efm::core
