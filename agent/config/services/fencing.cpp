#include "config/services/fencing.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/syntax/text.h"

namespace efm::config {
namespace {

using FenceDevices = std::map<std::string, core::Outlet>;

// These cut a node off from its storage, or only listen, and leave it running.
constexpr std::array<std::string_view, 7> agents_that_leave_power_on{
    "fence_scsi", "fence_mpath", "fence_brocade", "fence_cisco_mds", "fence_sanbox2", "fence_ifmib", "fence_kdump"};

std::vector<XmlElement> children_called(const XmlElement& parent, std::string_view tag) {
  std::vector<XmlElement> found;
  for (const XmlElement& child : parent.children()) {
    if (child.tag() == tag) {
      found.push_back(child);
    } else {
      child.warn_of_unused_section();
    }
  }
  return found;
}

// A <device> adds to what its <fencedevice> says, and overrides it.
void read_outlet_attributes(XmlElement& element, core::Outlet& outlet) {
  using core::Switching;
  // Old files say "option", which agents ignore.
  for (const char* attribute : {"option", "action"}) {
    outlet.switching =
        element
            .one_of<Switching>(attribute,
                               {{"reboot", Switching::off_and_on}, {"off", Switching::off}, {"on", Switching::on}})
            .value_or(outlet.switching);
  }
  outlet.owner = element.text("owner").value_or(outlet.owner);
  for (auto& [name, value] : element.take_rest()) {
    outlet.parameters[name] = std::move(value);
  }
}

void read_fence_devices(const XmlElement& section, FenceDevices& devices) {
  for (XmlElement& element : children_called(section, "fencedevice")) {
    const auto name = element.name();
    const std::string agent = element.name("agent").value_or("");
    core::Outlet outlet{.device = name.value_or(""), .driver = core::driver_named(agent), .agent = agent};
    read_outlet_attributes(element, outlet);
    if (std::ranges::count(agents_that_leave_power_on, std::filesystem::path{agent}.filename().string()) > 0) {
      element.warn(fmt::format("{} does not cut a node's power, so a node that it fences may go on running.", agent));
    }
    if (name && !devices.emplace(*name, std::move(outlet)).second) {
      element.error(fmt::format("duplicate fence device {}. Remove or rename one.", in_quotes(*name)));
    }
  }
}

std::optional<std::string> owner_fault(const core::Outlet& outlet, const core::ResetMethod& method,
                                       const NodeName& node, const std::vector<core::ClusterNode>& nodes) {
  if (outlet.owner.empty()) {
    return std::nullopt;
  }
  if (outlet.owner == node) {
    return "a node cannot own the line that resets it.";
  }
  if (std::ranges::count(nodes, outlet.owner, &core::ClusterNode::name) == 0) {
    return fmt::format("its owner {} is not among the <clusternodes>.", in_quotes(outlet.owner));
  }
  if (const NodeName owner = owner_of(method); !owner.empty() && owner != outlet.owner) {
    return "the devices of one method must have the same owner.";
  }
  return std::nullopt;
}

core::ResetMethod read_reset_method(XmlElement& element, const NodeName& node, const FenceDevices& devices,
                                    const std::vector<core::ClusterNode>& nodes) {
  core::ResetMethod method{element.text("name").value_or("1")};
  element.warn_of_unused_attributes();
  const std::vector<XmlElement> steps = children_called(element, "device");
  for (XmlElement step : steps) {
    const auto name = step.name();
    const auto device = devices.find(name.value_or(""));
    if (device == devices.end()) {
      step.error(fmt::format("there is no <fencedevice> called {}.", in_quotes(name.value_or(""))));
      continue;
    }
    core::Outlet outlet = device->second;
    read_outlet_attributes(step, outlet);
    if (outlet.driver == core::Driver::fence_agent) {
      outlet.parameters.try_emplace("nodename", node);
    }
    const auto fault = core::outlet_fault(outlet);
    if (const auto why = fault ? fault : owner_fault(outlet, method, node, nodes)) {
      step.error(fmt::format("the fence device {}: {}", in_quotes(outlet.device), *why));
    }
    method.outlets.push_back(std::move(outlet));
  }
  const auto only_switches_on = [](const core::Outlet& outlet) { return outlet.switching == core::Switching::on; };
  if (steps.size() > core::max_outlets_per_method) {
    element.error(fmt::format("a method can have at most {} devices.", core::max_outlets_per_method));
  } else if (!method.outlets.empty() && std::ranges::all_of(method.outlets, only_switches_on)) {
    element.error("this method only switches on. Add a device that switches the node off.");
  }
  return method;
}

void read_reset_methods(XmlElement& node, core::ResetPlan& plan, const FenceDevices& devices,
                        const std::vector<core::ClusterNode>& nodes) {
  const auto target = std::ranges::find(plan, node.text("name").value_or(""), &core::ResetTarget::node);
  for (const XmlElement& fence : node.children()) {
    if (fence.tag() != "fence" || target == plan.end()) {
      continue;
    }
    for (XmlElement& element : children_called(fence, "method")) {
      // Tools that write these files leave empty methods.
      if (core::ResetMethod method = read_reset_method(element, target->node, devices, nodes);
          !method.outlets.empty()) {
        target->methods.push_back(std::move(method));
      }
    }
    if (target->methods.size() > core::max_reset_methods) {
      fence.error(fmt::format("a node can have at most {} methods.", core::max_reset_methods));
    }
  }
}

}  // namespace

core::ResetPlan read_reset_plan(const std::vector<XmlElement>& sections, const std::vector<core::ClusterNode>& nodes) {
  std::vector<core::ClusterNode> ranked = nodes;
  std::ranges::stable_sort(ranked, {}, [](const core::ClusterNode& node) { return std::pair{node.id == 0, node.id}; });
  core::ResetPlan plan;
  for (const core::ClusterNode& node : ranked) {
    plan.push_back({node.name});
  }

  FenceDevices devices;
  for (const XmlElement& section : sections) {
    if (section.tag() == "fencedevices") {
      read_fence_devices(section, devices);
    }
  }
  for (const XmlElement& section : sections) {
    for (XmlElement& node : section.tag() == "clusternodes" ? section.children() : std::vector<XmlElement>{}) {
      read_reset_methods(node, plan, devices, nodes);
    }
  }
  return plan;
}

}  // namespace efm::config
