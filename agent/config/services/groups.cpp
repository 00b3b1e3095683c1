#include "config/services/groups.h"

#include <fmt/core.h>

#include <algorithm>

#include "config/services/dependencies.h"
#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

using core::ExcessPolicy;
using core::Recovery;

constexpr unsigned most_restarts = 10000;

// An agent may mark a reserved parameter with a leading underscore.
std::string agent_default(const AgentMetadata* metadata, const std::string& parameter) {
  for (const std::string& name : {parameter, "_" + parameter}) {
    if (metadata != nullptr && metadata->defaults.contains(name)) {
      return to_lower(trim_blanks(metadata->defaults.at(name)));
    }
  }
  return {};
}

// A group can have as many incarnations as the least able of its resources.
unsigned read_maximum(XmlElement& element, const char* name, const core::Group& group, const ResourceReader& reader) {
  unsigned least = group.resources.empty() ? 1 : core::max_incarnations_per_group;
  for (const core::Resource& resource : group.resources) {
    least = std::min(least, to_number<unsigned>(agent_default(reader.metadata_of(resource), name)).value_or(1));
  }
  return element.number(name, 1, core::max_incarnations_per_group).value_or(std::max(least, 1U));
}

ExcessPolicy read_excess_policy(XmlElement& element, const core::Group& group, const ResourceReader& reader) {
  constexpr const char* name = "incarnations_error_recovery_policy";
  const std::initializer_list<std::pair<std::string_view, ExcessPolicy>> choices{
      {"manual", ExcessPolicy::manual}, {"auto", ExcessPolicy::automatic}, {"complete", ExcessPolicy::complete}};
  if (const auto stated = element.one_of(name, choices)) {
    return *stated;
  }
  for (const core::Resource& resource : group.resources) {
    for (const auto& [word, policy] : choices) {
      if (agent_default(reader.metadata_of(resource), name) == word) {
        return policy;
      }
    }
  }
  return group.incarnations > 1 ? ExcessPolicy::automatic : ExcessPolicy::complete;
}

void read_incarnations(XmlElement& element, core::Group& group, const ResourceReader& reader) {
  group.incarnations = read_maximum(element, "incarnations_max_global", group, reader);
  group.incarnations_per_node = read_maximum(element, "incarnations_max_node", group, reader);
  group.excess_policy = read_excess_policy(element, group, reader);
  for (core::Resource& resource : group.resources) {
    const AgentMetadata* const metadata = reader.metadata_of(resource);
    resource.wants_notices = group.incarnations > 1 && metadata != nullptr && metadata->actions.contains("notify");
    if (resource.standard == core::Standard::systemd && std::min(group.incarnations, group.incarnations_per_node) > 1) {
      element.error(fmt::format("a node can run the unit {} only once. Set incarnations_max_node to 1.",
                                in_quotes(resource.agent)));
    }
  }
}

void read_placement(XmlElement& element, core::Group& group, const core::Services& services) {
  group.policy = element.text("domain").value_or("");
  if (!group.policy.empty() && !services.policies.contains(group.policy)) {
    element.warn(fmt::format("the domain {} is not defined, so {} may run on any node.", in_quotes(group.policy),
                             in_quotes(group.name)));
    group.policy.clear();
  }
  if (const auto is_primary = element.one_of<bool>("follow", {{"primary", true}, {"standby", false}})) {
    group.follows_primary = *is_primary;
    group.follows_standby = !*is_primary;
  }
  group.autostart = element.flag("autostart").value_or(true);
  group.exclusive = element.flag("exclusive").value_or(false);
  if (group.follows_primary && group.exclusive) {
    element.error("follow and exclusive are mutually exclusive: the primary's node need not be empty. Remove one.");
  }
  group.takeover =
      element.one_of<core::Takeover>("takeover", {{"fenced", core::Takeover::fenced}, {"lease", core::Takeover::lease}})
          .value_or(group.takeover);
}

void read_recovery(XmlElement& element, core::Group& group) {
  group.recovery = element
                       .one_of<Recovery>("recovery", {{"restart", Recovery::restart},
                                                      {"relocate", Recovery::relocate},
                                                      {"disable", Recovery::disable},
                                                      {"restart-disable", Recovery::restart_disable}})
                       .value_or(group.recovery);
  group.max_restarts = element.number("max_restarts", 0, most_restarts).value_or(0);
  group.restart_expiry = element.time("restart_expire_time", Duration::zero()).value_or(Duration::zero());
}

}  // namespace

void read_groups(std::vector<XmlElement> elements, ResourceReader& resources, core::Services& services) {
  if (elements.size() > core::max_groups) {
    elements[core::max_groups].error(fmt::format("there can be at most {} groups.", core::max_groups));
    return;
  }
  std::vector<GroupDraft> drafts;
  std::map<std::string, int> lines;
  std::size_t incarnations = 0;
  for (XmlElement& element : elements) {
    const auto name = element.name();
    if (!name) {
      continue;
    }
    if (const auto [first, is_new] = lines.emplace(*name, element.line()); !is_new) {
      element.error(
          fmt::format("duplicate group {}: line {} has it too. Rename one.", in_quotes(*name), first->second));
      continue;
    }
    core::Group group{.name = *name, .is_vm = element.tag() == "vm"};
    read_placement(element, group, services);
    read_recovery(element, group);
    resources.read_tree(element, group);
    read_incarnations(element, group, resources);
    incarnations += group.incarnations;
    if (incarnations > core::max_incarnations) {
      element.error(fmt::format("there can be at most {} incarnations in all.", core::max_incarnations));
      return;
    }
    drafts.push_back({element, std::move(group)});
  }
  const std::vector<std::size_t> order = link_groups(drafts);
  for (GroupDraft& draft : drafts) {
    draft.element.warn_of_unused_attributes();
    resources.mark_shared(draft.group);
  }
  for (const std::size_t index : order) {
    services.groups.emplace_back(std::move(drafts[index].group));
  }
}

}  // namespace efm::config
