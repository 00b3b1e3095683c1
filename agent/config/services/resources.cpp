#include "config/services/resources.h"

#include <fmt/core.h>

#include <algorithm>

#include "config/services/actions.h"
#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/text.h"

namespace efm::config {
namespace {

constexpr const char* enforce_timeouts = "__enforce_timeouts";
constexpr std::size_t max_named_in_warning = 8;

// An address is the same with or without its prefix length.
std::pair<std::string, std::string> declaration_key(const std::string& type, const std::string& name) {
  return {type, type == "ip" ? name.substr(0, name.find('/')) : name};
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
  element.text(enforce_timeouts);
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
  Surroundings surroundings{.inheritance = {{"service_name", group.name}},
                            .accepts_timeouts = element.flag(enforce_timeouts).value_or(false)};
  if (auto machine = group.is_vm ? translate_resource(element, group.name, surroundings.inheritance) : std::nullopt) {
    surroundings.parent = add(std::move(*machine), element, element, surroundings, group);
  }
  group.stop_order = read_children(element, surroundings, group);
  if (group.is_vm) {
    group.stop_order.push_back(0);
  }
}

std::vector<std::size_t> ResourceReader::read_children(const XmlElement& parent, Surroundings surroundings,
                                                       core::Group& group) {
  const std::size_t depth = ++surroundings.depth;
  std::vector<XmlElement> children = parent.children();
  std::erase_if(children, [&](const XmlElement& child) {
    return child.tag() == "action" || (depth == 1 && child.tag() == "depend");
  });
  if (!children.empty() && depth > max_resource_depth) {
    children.front().error(fmt::format("resources can be nested at most {} deep.", max_resource_depth));
    return {};
  }
  std::ranges::stable_sort(children, {},
                           [&](const XmlElement& child) { return start_level(parent.tag(), child.tag()); });
  std::vector<std::pair<int, std::vector<std::size_t>>> subtrees;
  subtrees.reserve(children.size());
  for (XmlElement& child : children) {
    subtrees.emplace_back(stop_level(parent.tag(), child.tag()), read_resource(child, surroundings, group));
  }
  std::ranges::reverse(subtrees);
  std::ranges::stable_sort(subtrees, {}, [](const auto& subtree) { return subtree.first; });
  std::vector<std::size_t> stop_order;
  for (const auto& [level, indices] : subtrees) {
    stop_order.insert(stop_order.end(), indices.begin(), indices.end());
  }
  return stop_order;
}

std::vector<std::size_t> ResourceReader::read_resource(XmlElement& element, Surroundings surroundings,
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
  for (XmlElement* const place : {&source, &element}) {
    surroundings.accepts_timeouts = place->flag(enforce_timeouts).value_or(surroundings.accepts_timeouts);
  }
  auto resource = translate_resource(source, name, surroundings.inheritance);
  if (!declaration->first_use) {
    declaration->first_use = element.line();
    source.warn_of_unused_attributes();
  }
  std::optional<std::size_t> index;
  if (resource) {
    surroundings.parent = index = add(std::move(*resource), source, element, surroundings, group);
  }
  std::vector<std::size_t> stop_order = read_children(element, std::move(surroundings), group);
  if (index) {
    stop_order.push_back(*index);
  }
  return stop_order;
}

std::size_t ResourceReader::add(core::Resource resource, const XmlElement& declaration, const XmlElement& use,
                                const Surroundings& surroundings, core::Group& group) {
  resource.parent = surroundings.parent;
  take_defaults(resource, declaration);
  read_actions(declaration, resource);
  if (!use.is(declaration)) {
    read_actions(use, resource);
  }
  if (ran_without_timeouts(resource.type) && !surroundings.accepts_timeouts) {
    newly_bounded_.push_back(
        {declaration, fmt::format("{} (start {}, stop {})", label(resource), efm::to_string(resource.start_timeout),
                                  efm::to_string(resource.stop_timeout))});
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
    // The Filesystem agent calls the type required, and leaves it to mount if it has none.
    const bool is_detected = parameter == "fstype" && resource.agent == "heartbeat/Filesystem";
    if (!resource.parameters.contains(parameter) && !is_detected) {
      element.warn(fmt::format("the agent {} says that it needs the parameter {}.", in_quotes(resource.agent),
                               in_quotes(parameter)));
    }
  }
  resource.reload_action = metadata->reload_action;
  const std::vector<std::string> known{metadata->parameters.begin(), metadata->parameters.end()};
  for (const auto& [parameter, value] : resource.parameters) {
    if (metadata->reloadable.contains(parameter)) {
      resource.reloadable.insert(parameter);
    } else if (!known.empty() && !metadata->parameters.contains(parameter)) {
      const auto meant = nearest_word(parameter, known);
      element.warn(fmt::format("the agent {} knows no parameter {}.{}", in_quotes(resource.agent), in_quotes(parameter),
                               meant ? fmt::format(" Did you mean {}?", *meant) : ""));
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
    resource.shared = resource.shared || users_.at(identity(resource)).size() > 1;
  }
}

void ResourceReader::warn_of_timeouts() const {
  std::vector<std::string> names;
  for (std::size_t index = 0; index < std::min(newly_bounded_.size(), max_named_in_warning); ++index) {
    names.push_back(newly_bounded_[index].second);
  }
  if (names.size() < newly_bounded_.size()) {
    names.push_back(fmt::format("and {} more", newly_bounded_.size() - names.size()));
  }
  if (!names.empty()) {
    newly_bounded_.front().first.warn(fmt::format(
        "unlike under rgmanager, timeouts are always enforced, and a stop that outlasts its timeout can have the node "
        "reset. See that these are long enough: {}. A child such as <action name=\"stop\" timeout=\"5m\"/> changes "
        "one. "
        "{}=\"1\" on a resource or its group ends this warning.",
        join(names, ", "), enforce_timeouts));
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
