#include "core/model/group_record.h"

#include <algorithm>

namespace efm::core {

std::map<std::string_view, Shared<Group>> definitions(const ServicesRecord& record) {
  std::map<std::string_view, Shared<Group>> found;
  for (const auto& [name, state] : record.groups) {
    if (state.retiring) {
      found.emplace(name, state.retiring);
    }
  }
  for (const Shared<Group>& group : record.model->groups) {
    if (const auto state = record.groups.find(group->name); state != record.groups.end()) {
      found.emplace(state->first, group);
    }
  }
  return found;
}

Shared<Group> find_group(const Services& services, std::string_view name) {
  const auto found = std::ranges::find_if(services.groups, [&](const auto& group) { return group->name == name; });
  return found == services.groups.end() ? Shared<Group>{} : *found;
}

bool is_listed(const ServicesRecord& record, const NodeName& node) {
  const auto& nodes = record.model->nodes;
  return nodes.empty() || std::ranges::count(nodes, node, &ClusterNode::name) > 0;
}

bool has_assignment_on(const ServicesRecord& record, const NodeName& node) {
  return std::ranges::any_of(record.groups, [&](const auto& group) {
    return std::ranges::count(group.second.assignments, node, &Assignment::node) > 0;
  });
}

bool is_active(const Assignment& assignment) {
  return assignment.stage == Stage::starting || assignment.stage == Stage::started;
}

bool takes_notices(const Assignment& assignment) {
  return assignment.stage == Stage::started || assignment.stage == Stage::withdrawing;
}

bool awaits_notice(const GroupRecord& state, unsigned incarnation, Subject subject) {
  return std::ranges::any_of(state.notices, [&](const Notice& notice) {
    return notice.moment == Moment::pre && notice.subject == subject && notice.incarnation == incarnation;
  });
}

}  // namespace efm::core
