#include "config/services/resources.h"

#include <fmt/core.h>

#include <algorithm>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/text.h"

namespace efm::config {
namespace {

constexpr Duration least_action_time{10};
constexpr unsigned deepest_check_level = 20;

// An address is the same with or without its prefix length.
std::pair<std::string, std::string> declaration_key(const std::string& type, const std::string& name) {
  return {type, type == "ip" ? name.substr(0, name.find('/')) : name};
}

// <action name="status" interval="10" timeout="5"/>
void read_action_overrides(const XmlElement& parent, core::Resource& resource) {
  for (XmlElement& action : parent.children()) {
    if (action.tag() != "action") {
      continue;
    }
    const std::string name = to_lower(action.name().value_or(""));
    const auto timeout = action.time("timeout", least_action_time);
    if (name == "start") {
      resource.start_timeout = timeout.value_or(resource.start_timeout);
    } else if (name == "stop") {
      resource.stop_timeout = timeout.value_or(resource.stop_timeout);
    } else if (name == "status" || name == "monitor") {
      resource.monitor_timeout = timeout.value_or(resource.monitor_timeout);
      resource.monitor_interval = action.time("interval", Duration::zero()).value_or(resource.monitor_interval);
      if (action.text("depth") != "*") {
        resource.check_level = action.number("depth", 0, deepest_check_level).value_or(resource.check_level);
      }
    } else {
      action.warn(fmt::format("the action {} is not used.", in_quotes(name)));
      continue;
    }
    action.warn_of_unused_attributes();
  }
}

}  // namespace

void ResourceReader::declare_all(const XmlElement& section) {
  for (const XmlElement& element : section.children()) {
    declare(element);
    for (const XmlElement& child : element.children()) {
      if (child.tag() != "action") {
        child.warn_of_unused_section();
      }
    }
  }
}

ResourceReader::Declaration* ResourceReader::declare(XmlElement element) {
  const auto name = element.name(primary_attribute(element.tag()));
  if (!name) {
    return nullptr;
  }
  const auto [found, is_new] = declared_.emplace(declaration_key(element.tag(), *name), Declaration{element});
  if (!is_new) {
    element.error(fmt::format("duplicate {} {}: line {} has it too. Rename one, or use ref.",
                              host::one_line(element.tag()), in_quotes(*name), found->second.element.line()));
    return nullptr;
  }
  return &found->second;
}

ResourceReader::Declaration* ResourceReader::resolve(XmlElement& element) {
  const auto reference = element.text("ref");
  if (!reference) {
    return declare(element);
  }
  element.warn_of_unused_attributes();
  const auto found = declared_.find(declaration_key(element.tag(), *reference));
  if (found == declared_.end()) {
    element.error(fmt::format("unknown reference: there is no <{}> {}. Define it in <resources>.",
                              host::one_line(element.tag()), in_quotes(*reference)));
    return nullptr;
  }
  if (const auto used = found->second.first_use; used && !is_shareable(element.tag())) {
    element.error(fmt::format("the {} {} is already used at line {}, and can only be in one place.",
                              host::one_line(element.tag()), in_quotes(*reference), *used));
    return nullptr;
  }
  return &found->second;
}

void ResourceReader::read_tree(XmlElement& element, core::Group& group) {
  Inheritance inheritance{{"service_name", group.name}};
  if (auto machine = group.is_vm ? translate_resource(element, group.name, inheritance) : std::nullopt) {
    add(std::move(*machine), element, element, group);
  }
  group.stop_order = read_children(element, inheritance, 1, group);
  if (group.is_vm) {
    group.stop_order.push_back(0);
  }
}

std::vector<std::size_t> ResourceReader::read_children(const XmlElement& parent, const Inheritance& inheritance,
                                                       std::size_t depth, core::Group& group) {
  std::vector<XmlElement> children = parent.children();
  std::erase_if(children, [&](const XmlElement& child) {
    return child.tag() == "action" || (depth == 1 && child.tag() == "depend");
  });
  if (!children.empty() && depth > max_resource_depth) {
    children.front().error(fmt::format("resources can be nested at most {} deep.", max_resource_depth));
    return {};
  }
  // Type outweighs the order of the file only directly below a group.
  if (depth == 1) {
    std::ranges::stable_sort(children, {}, [](const XmlElement& child) { return start_level(child.tag()); });
  }
  std::vector<std::pair<int, std::vector<std::size_t>>> subtrees;
  subtrees.reserve(children.size());
  for (XmlElement& child : children) {
    subtrees.emplace_back(depth == 1 ? stop_level(child.tag()) : 0, read_resource(child, inheritance, depth, group));
  }
  std::ranges::reverse(subtrees);
  std::ranges::stable_sort(subtrees, {}, [](const auto& subtree) { return subtree.first; });
  std::vector<std::size_t> stop_order;
  for (const auto& [level, indices] : subtrees) {
    stop_order.insert(stop_order.end(), indices.begin(), indices.end());
  }
  return stop_order;
}

std::vector<std::size_t> ResourceReader::read_resource(XmlElement& element, Inheritance inheritance, std::size_t depth,
                                                       core::Group& group) {
  if (++count_ > core::max_resources) {
    if (count_ == core::max_resources + 1) {
      element.error(fmt::format("there can be at most {} resources.", core::max_resources));
    }
    return {};
  }
  if (element.tag() == "service" || element.tag() == "vm") {
    element.error(fmt::format("a <{}> cannot be inside a group. Move it out, and use depend.", element.tag()));
    return {};
  }
  Declaration* const declaration = resolve(element);
  if (declaration == nullptr) {
    return {};
  }
  XmlElement source = declaration->element;
  const std::string name = source.text(primary_attribute(source.tag())).value_or("");
  auto resource = translate_resource(source, name, inheritance);
  if (!declaration->first_use) {
    declaration->first_use = element.line();
    source.warn_of_unused_attributes();
  }
  std::optional<std::size_t> index;
  if (resource) {
    index = add(std::move(*resource), source, element, group);
  }
  std::vector<std::size_t> stop_order = read_children(element, inheritance, depth + 1, group);
  if (index) {
    stop_order.push_back(*index);
  }
  return stop_order;
}

std::size_t ResourceReader::add(core::Resource resource, const XmlElement& declaration, const XmlElement& use,
                                core::Group& group) {
  take_defaults(resource, declaration);
  read_action_overrides(declaration, resource);
  if (!use.is(declaration)) {
    read_action_overrides(use, resource);
  }
  users_[identity(resource)].insert(group.name);
  group.resources.push_back(std::move(resource));
  return group.resources.size() - 1;
}

void ResourceReader::take_defaults(core::Resource& resource, const XmlElement& element) {
  if (resource.standard == core::Standard::ocf && describe_ && !metadata_.contains(resource.agent)) {
    if (!metadata_.emplace(resource.agent, describe_(resource.agent)).first->second) {
      element.warn(fmt::format("the agent {} is not installed here or gives no meta-data, so its defaults are unknown.",
                               in_quotes(resource.agent)));
    }
  }
  const AgentMetadata* const metadata = metadata_of(resource);
  if (metadata == nullptr) {
    return;
  }
  for (const std::string& parameter : metadata->required) {
    if (!resource.parameters.contains(parameter)) {
      element.warn(fmt::format("the agent {} says that it needs the parameter {}.", in_quotes(resource.agent),
                               in_quotes(parameter)));
    }
  }
  for (const auto& [name, action] : metadata->actions) {
    if (name == "start") {
      resource.start_timeout = action.timeout.value_or(resource.start_timeout);
    } else if (name == "stop") {
      resource.stop_timeout = action.timeout.value_or(resource.stop_timeout);
    } else if (name == "monitor") {
      resource.monitor_timeout = action.timeout.value_or(resource.monitor_timeout);
      resource.monitor_interval = action.interval.value_or(resource.monitor_interval);
    }
  }
}

void ResourceReader::mark_shared(core::Group& group) const {
  for (core::Resource& resource : group.resources) {
    resource.shared = users_.at(identity(resource)).size() > 1;
  }
}

const AgentMetadata* ResourceReader::metadata_of(const core::Resource& resource) const {
  const auto found = metadata_.find(resource.agent);
  if (resource.standard != core::Standard::ocf || found == metadata_.end()) {
    return nullptr;
  }
  const std::optional<AgentMetadata>& metadata = found->second;
  return metadata ? &*metadata : nullptr;
}

}  // namespace efm::config
